import * as z from 'zod';
import { HeddleError } from '../../../shared/errors.ts';
import { validate } from '../../../shared/input/validate.ts';
import type { Permission } from '../../aws/iam.ts';
import { errorReply, jsonOf, jsonReply, type AwsCall, type AwsReply, type AwsRequest } from '../../aws/service.ts';
import type { Agenda } from './agenda.ts';
import { groupArn, resourceName, scheduleArn, scheduleState, type Definition, type Schedule } from './definition.ts';
import { acceptDefinition, invalid, notFound, requireGroup, SERVICE_PRINCIPAL, type Deployed } from './deployed.ts';
import { entryFor, type Entry } from './entry.ts';

interface Context {
  readonly schedules: Agenda<Entry>;
  readonly deployed: Deployed;
}

/** A request's path, query and body, merged under the SDK's field names. */
type Input = Partial<Definition>;

interface Operation {
  readonly name: string;
  resource(input: Input): string;
  run(context: Context, input: Input): object;
}

const address = z.object({ Name: resourceName, GroupName: resourceName.default('default') });

const listing = z.object({
  ScheduleGroup: resourceName.optional(),
  NamePrefix: resourceName.optional(),
  State: scheduleState.optional(),
  MaxResults: z.coerce.number().int().min(1).max(100).default(100),
  NextToken: z.string().min(1).max(2048).optional(),
});

const ownArn = ({ GroupName = 'default', Name = '' }: Input): string => scheduleArn(GroupName, Name);

const OPERATIONS: Readonly<Record<string, Operation>> = {
  'POST /schedules/{Name}': { name: 'CreateSchedule', resource: ownArn, run: createSchedule },
  'PUT /schedules/{Name}': { name: 'UpdateSchedule', resource: ownArn, run: updateSchedule },
  'GET /schedules/{Name}': { name: 'GetSchedule', resource: ownArn, run: getSchedule },
  'DELETE /schedules/{Name}': { name: 'DeleteSchedule', resource: ownArn, run: deleteSchedule },
  // Leave to list cannot be narrowed to a group.
  'GET /schedules': { name: 'ListSchedules', resource: () => scheduleArn('*', '*'), run: listSchedules },
  'GET /schedule-groups': { name: 'ListScheduleGroups', resource: () => groupArn('*'), run: listGroups },
  'GET /schedule-groups/{Name}': {
    name: 'GetScheduleGroup',
    resource: ({ Name = '' }) => groupArn(Name),
    run: getGroup,
  },
};

/** Reads a request in Scheduler's REST-JSON protocol. */
export function parseRequest(request: AwsRequest, context: () => Context): AwsCall {
  const { pathname, searchParams } = new URL(request.url, 'http://scheduler');
  const [, collection, name] = /^(\/[^/]+)(?:\/([^/]+))?\/?$/.exec(pathname) ?? [];
  const operation = OPERATIONS[`${request.method} ${collection}${name ? '/{Name}' : ''}`];
  if (!operation) {
    const reply = errorReply(
      400,
      'UnknownOperationException',
      `The local runtime has no ${request.method} ${pathname}.`,
    );
    return { operation: 'scheduler:Unknown', needs: [], run: async () => reply };
  }

  const { groupName, ...query } = Object.fromEntries(searchParams);
  const hasBody = request.method === 'POST' || request.method === 'PUT';
  const input: Input = {
    ...(hasBody ? jsonOf<Input>(request) : { ...query, GroupName: groupName }),
    Name: name && decodeURIComponent(name),
  };
  const action = `scheduler:${operation.name}`;
  const needs: Permission[] = [{ action, resource: operation.resource(input) }];
  const role = input.Target?.RoleArn;
  if (typeof role === 'string') {
    needs.push({ action: 'iam:PassRole', resource: role, context: { 'iam:PassedToService': SERVICE_PRINCIPAL } });
  }
  return { operation: action, needs, run: async () => replyWith(() => operation.run(context(), input)) };
}

function replyWith(run: () => object): AwsReply {
  try {
    return jsonReply(run(), 200, { 'content-type': 'application/json' });
  } catch (error) {
    if (!(error instanceof HeddleError)) throw error;
    return errorReply(error.status, error.status === 400 ? 'ValidationException' : error.code, error.message);
  }
}

function createSchedule({ schedules, deployed }: Context, input: Input): object {
  const given = acceptDefinition(deployed, input);
  const ScheduleArn = ownArn(given);
  const existing = schedules.get(ScheduleArn)?.schedule;
  if (!existing) schedules.put(ScheduleArn, entryFor(given));
  else if (!given.ClientToken || given.ClientToken !== existing.ClientToken) {
    throw new HeddleError(409, 'ConflictException', `Schedule ${given.Name} already exists.`);
  }
  return { ScheduleArn };
}

function updateSchedule(context: Context, input: Input): object {
  const given = acceptDefinition(context.deployed, input);
  const ScheduleArn = ownArn(given);
  context.schedules.put(ScheduleArn, entryFor(given, findEntry(context, given)));
  return { ScheduleArn };
}

function getSchedule(context: Context, input: Input): object {
  const { ClientToken: _token, ...schedule } = findEntry(context, input).schedule;
  return schedule;
}

function deleteSchedule(context: Context, input: Input): object {
  context.schedules.delete(findEntry(context, input).schedule.Arn);
  return {};
}

function findEntry({ schedules, deployed }: Context, input: Input): Entry {
  const { GroupName, Name } = validate(address, input);
  requireGroup(deployed, GroupName);
  const entry = schedules.get(scheduleArn(GroupName, Name));
  if (!entry) throw notFound(`Schedule ${Name}`);
  return entry;
}

function listSchedules({ schedules, deployed }: Context, input: Input): object {
  const query = validate(listing, input);
  const { ScheduleGroup: group, State: state } = query;
  if (group) requireGroup(deployed, group);
  const matching = schedules
    .all()
    .map(({ schedule }) => schedule)
    .filter(({ GroupName, State }) => (!group || GroupName === group) && (!state || State === state));
  const { page, NextToken } = pageOf(matching, query);
  return { Schedules: page.map(summaryOf), NextToken };
}

function summaryOf({ Arn, Name, GroupName, State, CreationDate, LastModificationDate, Target }: Schedule): object {
  return { Arn, Name, GroupName, State, CreationDate, LastModificationDate, Target: { Arn: Target.Arn } };
}

const groupNamed = (Name: string): { Arn: string; Name: string; State: string } => ({
  Arn: groupArn(Name),
  Name,
  State: 'ACTIVE',
});

function getGroup({ deployed }: Context, input: Input): object {
  const { Name } = validate(address, input);
  requireGroup(deployed, Name);
  return groupNamed(Name);
}

function listGroups({ deployed }: Context, input: Input): object {
  const { page, NextToken } = pageOf(deployed.groups.map(groupNamed), validate(listing, input));
  return { ScheduleGroups: page, NextToken };
}

/** The token holds the last ARN given, so deleting while paging skips nothing. */
function pageOf<Item extends { Arn: string; Name: string }>(
  items: readonly Item[],
  { NamePrefix = '', MaxResults, NextToken }: z.output<typeof listing>,
): { page: Item[]; NextToken: string | undefined } {
  const after = Buffer.from(NextToken ?? '', 'base64url').toString();
  if (NextToken && !after.startsWith('arn:')) throw invalid('Invalid NextToken.');
  const rest = items
    .filter(({ Arn, Name }) => Arn > after && Name.startsWith(NamePrefix))
    .toSorted((a, b) => (a.Arn < b.Arn ? -1 : 1));
  const last = rest.length > MaxResults ? rest[MaxResults - 1] : undefined;
  return { page: rest.slice(0, MaxResults), NextToken: last && Buffer.from(last.Arn).toString('base64url') };
}
