import * as z from 'zod';
import { maxRetries } from '../app/definition.ts';
import { jsonValue, label, nullAsAbsent } from '../input/fields.ts';
import { processId } from '../processes/schemas.ts';
import { BACKOFFS } from '../runs/record.ts';
import { MAX_PRIORITY } from '../runs/routing.ts';
import { statusCounts } from '../runs/schemas.ts';
import { timingFields } from '../runs/timing.ts';

export const MAX_BATCH_JOBS = 500;
export const MAX_WORKER_TIMEOUT_MS = 7 * 86_400_000;

/** Each holder is listed in the lane's one item. */
const concurrency = z.int().min(1).max(1000);
const rateLimit = z.strictObject({
  limit: z.int().min(1).max(1_000_000),
  periodMs: z
    .int()
    .min(1)
    .max(31 * 86_400_000),
});

export const limitFields = { concurrency: concurrency.optional(), rateLimit: rateLimit.optional() };

export const jobInfo = z.object({
  name: z.string(),
  description: z.string().optional(),
  inputSchema: z.record(z.string(), z.unknown()).optional(),
  timeoutMs: z.number(),
  maxRetries: z.number(),
  backoff: z.enum(BACKOFFS),
  backoffMs: z.number(),
  ...limitFields,
  perKey: z.object(limitFields).optional(),
  onOrderedFailure: z.enum(['continue', 'block']),
  maxLegs: z.number().optional(),
  deadlineMs: z.number().optional(),
  runsOn: z.enum(['lambda', 'worker']),
});
export type JobInfo = z.output<typeof jobInfo>;

export const jobStatistics = jobInfo.extend({
  paused: z.boolean(),
  /** Of all the runs that are kept. */
  counts: statusCounts,
});
export type JobStatistics = z.output<typeof jobStatistics>;

export const jobInput = jsonValue.default({});

export const jobRequest = z.strictObject({
  input: jobInput,
  ...timingFields,
  orderKey: nullAsAbsent(label),
  deduplicationKey: nullAsAbsent(label),
  deduplicationWindowMs: nullAsAbsent(
    z
      .int()
      .min(1)
      .max(7 * 86_400_000),
  ),
  debounceKey: nullAsAbsent(label),
  priority: nullAsAbsent(z.int().min(-MAX_PRIORITY).max(MAX_PRIORITY)),
  maxRetries: nullAsAbsent(maxRetries),
  timeoutMs: nullAsAbsent(z.int().min(1).max(MAX_WORKER_TIMEOUT_MS)),
  processId: nullAsAbsent(processId),
  completesProcess: nullAsAbsent(z.boolean()),
});
export type JobRequest = z.output<typeof jobRequest>;

/** A request that has passed its job's schema, with the key that the job's `perKey` gives it. */
export type CheckedRequest = JobRequest & { readonly key?: string | undefined };

export const enqueued = z.object({ runId: z.string(), deduplicated: z.literal(true).optional() });
export type Enqueued = z.output<typeof enqueued>;
