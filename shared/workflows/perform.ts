import type { App } from '../app/define-app.ts';
import { toRequests } from '../client/job-sender.ts';
import { validate } from '../input/validate.ts';
import { checkRequests } from '../jobs/check.ts';
import { describeOutside, type AnyJob } from '../jobs/define-job.ts';
import { jobRequest, type CheckedRequest } from '../jobs/schemas.ts';
import { MAX_DELAY_MS } from '../runs/timing.ts';
import type { JobContext } from '../threads/context.ts';
import { isPermanent } from '../threads/failures.ts';
import type { Assignment } from '../threads/protocol.ts';
import type { Host } from '../threads/reach.ts';
import type { AnyWorkflow } from './define-workflow.ts';
import { createReplay } from './replay.ts';
import { StepError } from './step-error.ts';
import { createStep, type StepMeans } from './steps.ts';

export interface Leg {
  readonly app: App;
  readonly host: Host;
  readonly assignment: Assignment;
}

function stepBehind(error: unknown, depth = 5): string | undefined {
  if (error instanceof StepError) return error.step;
  return depth > 0 && error instanceof Error ? stepBehind(error.cause, depth - 1) : undefined;
}

/** One leg of a run of kind `workflow`. */
export async function performWorkflow(
  workflow: AnyWorkflow,
  input: unknown,
  context: JobContext,
  { app, host, assignment }: Leg,
): Promise<unknown> {
  const { call, isBusy } = host;
  const { continue: handOn, state, ...ctx } = context;
  const replay = createReplay(
    {
      isBusy,
      openStep: (request) => call('openStep', request),
      closeStep: (name, outcome) => call('closeStep', name, outcome),
    },
    state === undefined,
  );
  const checkJob: StepMeans['checkJob'] = async (job, item) => {
    const [request] = toRequests([typeof job === 'string' ? item : await describeOutside(job as AnyJob, item)]);
    return (
      await checkRequests(app.jobs, typeof job === 'string' ? job : job.name, [validate(jobRequest, request)])
    )[0] as CheckedRequest;
  };
  const step = createStep({ replay, defaults: workflow, ctx, checkJob, act: (action) => call('act', action) });
  const log: JobContext['log'] = (...line) => void (replay.isRepeating() || ctx.log(...line));
  const { orgId } = Object(assignment.details) as { orgId?: string };

  try {
    const end = await replay.drive(() => workflow.run(input as never, { ...ctx, log, step, orgId }));
    return 'result' in end ? end.result : handOn(true, { delayMs: Math.min(end.waitMs, MAX_DELAY_MS) });
  } catch (error) {
    // The run has many retries, which are for lost workers. Code outside its steps gets as many as a step.
    const isOutage = (error as { code?: unknown } | undefined)?.code === 'SERVICE_UNAVAILABLE';
    if (!isPermanent(error) && (isOutage || (assignment.failures ?? 0) < (workflow.maxRetries ?? 3))) throw error;
    await call('failWorkflow', stepBehind(error));
    throw Object.assign(error instanceof Error && Object.isExtensible(error) ? error : new Error(String(error)), {
      retryable: false,
    });
  }
}
