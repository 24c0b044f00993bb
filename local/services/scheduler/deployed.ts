import { HeddleError } from '../../../shared/errors.ts';
import { validate } from '../../../shared/input/validate.ts';
import { ACCOUNT_ID } from '../../account.ts';
import { isAllowed, statementsOf, type Statement } from '../../aws/iam.ts';
import type { Deployment } from '../../template.ts';
import { definition, groupArn, type Definition } from './definition.ts';

export const SERVICE_PRINCIPAL = 'scheduler.amazonaws.com';

interface RoleProperties {
  readonly AssumeRolePolicyDocument?: {
    Statement: (Omit<Statement, 'Resource'> & { Principal?: { Service?: string | string[] } })[];
  };
}

/** What Scheduler needs to know of the template. */
export interface Deployed {
  readonly groups: readonly string[];
  readonly functionArns: ReadonlySet<string>;
  readonly fifoQueuesWithoutDeduplication: ReadonlySet<string>;
  /** By ARN. `trust` has only the statements that name Scheduler. */
  readonly roles: ReadonlyMap<string, { readonly trust: Statement[]; readonly statements: Statement[] }>;
}

export function readDeployed(deployment: Deployment): Deployed {
  const roles = deployment.resources<RoleProperties>('AWS::IAM::Role').map(({ arn, properties }) => {
    const trust = (properties.AssumeRolePolicyDocument?.Statement ?? [])
      .filter(({ Principal }) => [Principal?.Service].flat().includes(SERVICE_PRINCIPAL))
      .map((statement) => ({ ...statement, Resource: arn }));
    return [arn, { trust, statements: trust.length > 0 ? statementsOf(deployment, arn) : [] }] as const;
  });
  const queues = deployment
    .resources<{ FifoQueue?: boolean; ContentBasedDeduplication?: boolean }>('AWS::SQS::Queue')
    .filter(({ properties }) => properties.FifoQueue && !properties.ContentBasedDeduplication);
  return {
    groups: ['default', ...deployment.resources('AWS::Scheduler::ScheduleGroup').map(({ ref }) => ref)],
    functionArns: new Set(deployment.resources('AWS::Lambda::Function').map(({ arn }) => arn)),
    fifoQueuesWithoutDeduplication: new Set(queues.map(({ arn }) => arn)),
    roles: new Map(roles),
  };
}

export const NOTHING_DEPLOYED = readDeployed({ directory: '', outputs: {}, resources: () => [] });

export const invalid = (message: string): HeddleError => new HeddleError(400, 'ValidationException', message);

export const notFound = (what: string): HeddleError =>
  new HeddleError(404, 'ResourceNotFoundException', `${what} does not exist.`);

export function requireGroup({ groups }: Deployed, name: string): void {
  if (!groups.includes(name)) throw notFound(`Schedule group ${name}`);
}

/** The statements of a schedule's role, or nothing if Scheduler may not assume it. */
export function assumeRole({ roles }: Deployed, { GroupName, Target }: Definition): Statement[] | undefined {
  const role = roles.get(Target.RoleArn);
  const context = { 'aws:SourceAccount': ACCOUNT_ID, 'aws:SourceArn': groupArn(GroupName) };
  return role && isAllowed(role.trust, { action: 'sts:AssumeRole', resource: Target.RoleArn, context })
    ? role.statements
    : undefined;
}

/** Parses a schedule, and checks what it refers to. */
export function acceptDefinition(deployed: Deployed, input: unknown): Definition {
  const given = validate(definition, input);
  requireGroup(deployed, given.GroupName);
  if (!assumeRole(deployed, given)) {
    throw invalid('The execution role you provide must allow AWS EventBridge Scheduler to assume the role.');
  }
  if (deployed.fifoQueuesWithoutDeduplication.has(given.Target.Arn)) {
    throw invalid(`The FIFO queue ${given.Target.Arn} must have content-based deduplication.`);
  }
  return given;
}

/** The template's own schedules, judged as the API would judge them. */
export function declaredSchedules(deployment: Deployment, deployed: Deployed): Definition[] {
  const seconds = (date: string | undefined): number | undefined =>
    date === undefined ? undefined : Date.parse(date) / 1000;
  return deployment
    .resources<{ StartDate?: string; EndDate?: string }>('AWS::Scheduler::Schedule')
    .map(({ ref, properties }) => {
      const dates = { StartDate: seconds(properties.StartDate), EndDate: seconds(properties.EndDate) };
      try {
        return acceptDefinition(deployed, { ...properties, ...dates, Name: ref });
      } catch (error) {
        if (!(error instanceof HeddleError)) throw error;
        throw invalid(`Scheduler would refuse the template's schedule ${ref}. ${error.message}`);
      }
    });
}
