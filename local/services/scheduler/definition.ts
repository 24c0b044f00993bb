import * as z from 'zod';
import { messageOf } from '../../../shared/errors.ts';
import { arnOf } from '../../account.ts';
import { compileExpression } from './expression.ts';

const START_TOLERANCE_SECONDS = 300;
const MAX_INPUT_BYTES = 256 * 1024;

export const resourceName = z.string().regex(/^[\w.-]{1,64}$/, 'takes 1 to 64 letters, digits, "-", "_" and "."');
export const scheduleState = z.enum(['ENABLED', 'DISABLED']);

export const scheduleArn = (group: string, name: string): string => arnOf('scheduler', `schedule/${group}/${name}`);
export const groupArn = (group: string): string => arnOf('scheduler', `schedule-group/${group}`);
export const isQueue = (arn: string): boolean => arn.startsWith('arn:aws:sqs:');

/** Unix seconds. */
const timestamp = z
  .number()
  .min(0)
  .max(Date.UTC(10_000, 0) / 1000);

const target = z
  .strictObject({
    Arn: z
      .string()
      .max(1600)
      .regex(
        /^arn:aws:(sqs:[\w-]+:\d{12}:[\w-]+(\.fifo)?|lambda:[\w-]+:\d{12}:function:[\w-]+)$/,
        'must be an SQS queue or a Lambda function, in the local runtime',
      ),
    RoleArn: z.string().regex(/^arn:aws:iam::\d{12}:role\/[\w+=,.@/-]+$/, 'must be the ARN of a role'),
    Input: z
      .string()
      .min(1)
      .refine((input) => Buffer.byteLength(input) <= MAX_INPUT_BYTES, `may take ${MAX_INPUT_BYTES} bytes`)
      .optional(),
    SqsParameters: z.strictObject({ MessageGroupId: z.string().min(1).max(128).optional() }).optional(),
    DeadLetterConfig: z
      .strictObject({ Arn: z.string().regex(/^arn:aws:sqs:[\w-]+:\d{12}:[\w-]+$/, 'must be a standard SQS queue') })
      .optional(),
    RetryPolicy: z
      .strictObject({
        MaximumRetryAttempts: z.int().min(0).max(185).optional(),
        MaximumEventAgeInSeconds: z.int().min(60).max(86_400).optional(),
      })
      .optional(),
  })
  .refine(({ Arn, SqsParameters }) => !Arn.endsWith('.fifo') || SqsParameters?.MessageGroupId, {
    path: ['SqsParameters', 'MessageGroupId'],
    message: 'is required for a FIFO queue',
  })
  .refine(({ Arn, SqsParameters }) => isQueue(Arn) || !SqsParameters, {
    path: ['SqsParameters'],
    message: 'is only for an SQS target',
  })
  .refine(({ Arn, Input = '{}' }) => isQueue(Arn) || isJson(Input), {
    path: ['Input'],
    message: 'must be JSON for a Lambda target',
  });

/** The input of CreateSchedule and UpdateSchedule, as far as it can be judged without the deployment. */
export const definition = z
  .object({
    Name: resourceName,
    GroupName: resourceName.default('default'),
    ScheduleExpression: z.string().min(1).max(256),
    ScheduleExpressionTimezone: z.string().min(1).max(50).default('UTC'),
    Description: z.string().max(512).optional(),
    State: scheduleState.default('ENABLED'),
    StartDate: timestamp.optional(),
    EndDate: timestamp.optional(),
    KmsKeyArn: z.string().min(1).max(2048).optional(),
    ActionAfterCompletion: z.enum(['NONE', 'DELETE']).default('NONE'),
    ClientToken: z
      .string()
      .regex(/^[\w-]{1,64}$/, 'takes 1 to 64 letters, digits, "-" and "_"')
      .optional(),
    FlexibleTimeWindow: z.discriminatedUnion('Mode', [
      z.strictObject({ Mode: z.literal('OFF') }),
      z.strictObject({ Mode: z.literal('FLEXIBLE'), MaximumWindowInMinutes: z.int().min(1).max(1440) }),
    ]),
    Target: target,
  })
  .superRefine(({ ScheduleExpression, ScheduleExpressionTimezone, StartDate, EndDate }, context) => {
    const refuse = (message: string): void => context.addIssue({ code: 'custom', message });
    try {
      compileExpression(ScheduleExpression, ScheduleExpressionTimezone);
    } catch (error) {
      refuse(`Invalid Schedule Expression ${ScheduleExpression}. ${messageOf(error).replace(/\.$/, '')}`);
    }
    if (ScheduleExpression.startsWith('at(') || StartDate === undefined) return;
    if (StartDate < Date.now() / 1000 - START_TOLERANCE_SECONDS)
      refuse('StartDate cannot be earlier than 5 minutes ago');
    if (EndDate !== undefined && EndDate <= StartDate) refuse('StartDate must come before EndDate');
  });

export type Definition = z.output<typeof definition>;

/** Dates are Unix seconds. */
export interface Schedule extends Definition {
  readonly Arn: string;
  readonly CreationDate: number;
  readonly LastModificationDate: number;
}

function isJson(text: string): boolean {
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}
