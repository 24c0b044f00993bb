import { randomUUID } from 'node:crypto';
import { messageOf } from '../../../shared/errors.ts';
import { ACCOUNT_ID, nameIn, REGION } from '../../account.ts';
import type { Gateway } from '../../aws/gateway.ts';
import { isAllowed } from '../../aws/iam.ts';
import { jsonRequest, resultOf } from '../../aws/service.ts';
import { LOOPBACK } from '../../loopback.ts';
import { isQueue, type Schedule } from './definition.ts';
import { assumeRole, type Deployed } from './deployed.ts';

const FIRST_PAUSE_MS = 500;
const MAX_PAUSE_MS = 480_000;
/** SQS's limit, less room for the attributes. */
const MAX_DEAD_LETTER_BYTES = 1024 * 1024 - 8192;
/** Fits even if JSON has to escape every character. */
const TRUNCATED_LENGTH = 128 * 1024;

export interface Targets {
  readonly gateway: Gateway;
  readonly invoke: (functionArn: string, event: unknown) => void;
  readonly log: (line: string) => void;
}

/** One try at handing an occurrence to its target. */
export interface Attempt {
  readonly schedule: Schedule;
  readonly scheduledAt: number;
  /** From 1. */
  readonly number: number;
  /** An event's age counts from here, so that one fired late, after a jump of the clock, still gets its retries. */
  readonly firstTriedAt: number;
  readonly dueAt: number;
}

interface Failure {
  readonly code: string;
  readonly message: string;
  readonly isTransient?: boolean;
}

/** Hands an occurrence to its target, or else to the dead-letter queue. Gives the next attempt, if it is owed one. */
export async function deliver(targets: Targets, deployed: Deployed, attempt: Attempt): Promise<Attempt | undefined> {
  const { schedule } = attempt;
  const { Arn, SqsParameters, DeadLetterConfig } = schedule.Target;
  const statements = assumeRole(deployed, schedule) ?? [];
  const payload = payloadOf(attempt);
  const requestWith = (text: string): object =>
    isQueue(Arn) ? { QueueUrl: urlOf(Arn), MessageBody: text, ...SqsParameters } : { FunctionName: Arn, Payload: text };

  async function send(input: object): Promise<Failure | undefined> {
    const request = jsonRequest('AmazonSQS.SendMessage', input);
    let status = 500;
    try {
      const reply = await targets.gateway({ name: 'scheduler', statements }, 'sqs', request);
      if (!reply) throw new Error('The reply was lost.');
      status = reply.status;
      resultOf(reply);
      return undefined;
    } catch (error) {
      const code = error instanceof Error ? error.name : 'Error';
      return { code, message: messageOf(error), isTransient: status >= 500 || code.includes('Throttl') };
    }
  }

  function invoke(): Failure | undefined {
    if (!isAllowed(statements, { action: 'lambda:InvokeFunction', resource: Arn })) {
      const message = `scheduler is not authorized to perform: lambda:InvokeFunction on resource: ${Arn}`;
      return { code: 'AccessDeniedException', message };
    }
    if (!deployed.functionArns.has(Arn))
      return { code: 'ResourceNotFoundException', message: `Function not found: ${Arn}` };
    try {
      targets.invoke(Arn, JSON.parse(payload));
      return undefined;
    } catch (error) {
      return { code: 'ServiceException', message: messageOf(error), isTransient: true };
    }
  }

  const failure = isQueue(Arn) ? await send(requestWith(payload)) : invoke();
  if (!failure) return undefined;
  const retry = failure.isTransient ? retryOf(attempt) : undefined;
  if (retry) return retry;

  const time = timeOf(attempt);
  targets.log(`[scheduler] ${schedule.Name} could not fire for ${time}. ${failure.code}: ${failure.message}`);
  if (!DeadLetterConfig) return undefined;
  const isTruncated = Buffer.byteLength(JSON.stringify(requestWith(payload))) > MAX_DEAD_LETTER_BYTES;
  const attributes = Object.entries({
    ERROR_CODE: failure.code,
    ERROR_MESSAGE: failure.message.slice(0, 1024),
    SCHEDULE_ARN: schedule.Arn,
    SCHEDULED_TIME: time,
    IS_PAYLOAD_TRUNCATED: String(isTruncated),
  });
  const refusal = await send({
    QueueUrl: urlOf(DeadLetterConfig.Arn),
    MessageBody: JSON.stringify(requestWith(isTruncated ? payload.slice(0, TRUNCATED_LENGTH) : payload)),
    MessageAttributes: Object.fromEntries(
      attributes.map(([name, StringValue]) => [name, { DataType: 'String', StringValue }]),
    ),
  });
  if (refusal) targets.log(`[scheduler] The dead-letter queue of ${schedule.Name} refused it too. ${refusal.message}`);
  return undefined;
}

function retryOf(attempt: Attempt): Attempt | undefined {
  const { MaximumRetryAttempts = 185, MaximumEventAgeInSeconds = 86_400 } = attempt.schedule.Target.RetryPolicy ?? {};
  const dueAt = Date.now() + Math.min(FIRST_PAUSE_MS * 2 ** (attempt.number - 1), MAX_PAUSE_MS);
  return attempt.number <= MaximumRetryAttempts && dueAt - attempt.firstTriedAt <= MaximumEventAgeInSeconds * 1000
    ? { ...attempt, number: attempt.number + 1, dueAt }
    : undefined;
}

const urlOf = (queueArn: string): string => `http://${LOOPBACK}/${ACCOUNT_ID}/${nameIn(queueArn)}`;

const timeOf = ({ scheduledAt }: Attempt): string => `${new Date(scheduledAt).toISOString().slice(0, 19)}Z`;

/** What a target gets when its schedule has no Input. */
const DEFAULT_INPUT = JSON.stringify({
  version: '0',
  id: '<aws.scheduler.execution-id>',
  'detail-type': 'Scheduled Event',
  source: 'aws.scheduler',
  account: ACCOUNT_ID,
  time: '<aws.scheduler.scheduled-time>',
  region: REGION,
  resources: ['<aws.scheduler.schedule-arn>'],
  detail: '{}',
});

function payloadOf(attempt: Attempt): string {
  const { Arn, Target } = attempt.schedule;
  return (Target.Input ?? DEFAULT_INPUT)
    .replaceAll('<aws.scheduler.schedule-arn>', Arn)
    .replaceAll('<aws.scheduler.scheduled-time>', timeOf(attempt))
    .replaceAll('<aws.scheduler.execution-id>', randomUUID())
    .replaceAll('<aws.scheduler.attempt-number>', String(attempt.number));
}
