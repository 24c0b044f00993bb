import * as z from 'zod';
import type { App } from '../app/define-app.ts';
import { findDefinition } from '../app/find-definition.ts';
import { parseWith } from '../app/user-schema.ts';
import type { Requester } from '../client/http.ts';
import { jobSenders, toRequests } from '../client/job-sender.ts';
import { createProcessClient } from '../client/process-client.ts';
import { messageOf } from '../errors.ts';
import { toJson } from '../input/json.ts';
import { validate } from '../input/validate.ts';
import { checkRequests } from '../jobs/check.ts';
import { sendOne, type EnqueueOptions, type JobSender } from '../jobs/options.ts';
import { jobRequest } from '../jobs/schemas.ts';
import { delayMs } from '../runs/timing.ts';
import { jsonBytes } from '../text.ts';
import type { JobContext, RunContext } from './context.ts';
import { NonRetryableError } from './failures.ts';
import type { Assignment, FromThread, HostCalls, ThreadResult } from './protocol.ts';
import { createReporter } from './reporter.ts';

const MAX_STATE_BYTES = 1024 * 1024;

const continuation = z.strictObject({
  state: z
    .unknown()
    .refine(
      (state) => jsonBytes(state) <= MAX_STATE_BYTES,
      `may take ${MAX_STATE_BYTES} bytes; keep large data elsewhere`,
    )
    .optional(),
  delayMs: delayMs.default(0),
});

const nameOf = (job: string | { name: string }): string => (typeof job === 'string' ? job : job.name);

/** One attempt's line to its supervisor. */
export interface Link {
  readonly signal: AbortSignal;
  post(message: FromThread): void;
  call<Name extends keyof HostCalls>(
    name: Name,
    ...parameters: Parameters<HostCalls[Name]>
  ): ReturnType<HostCalls[Name]>;
}

export interface OpenContext {
  readonly context: JobContext;
  /** Waits for what the code did not await. Throws if the code called `fail`, and gives its `continue` if it called that. */
  settle(): Promise<ThreadResult | undefined>;
}

export function createContext(app: App, assignment: Assignment, link: Link): OpenContext {
  const { runId, attempt, trigger, scheduledAt, logAllowance } = assignment;
  const reporter = createReporter(link.post, logAllowance);
  const underWay = new Set<Promise<unknown>>();
  let failure: Error | undefined;
  let continued: ThreadResult | undefined;

  function tracked<T>(work: Promise<T>): Promise<T> {
    underWay.add(work);
    return work.finally(() => underWay.delete(work));
  }

  const queueScriptBatch: RunContext['queueScriptBatch'] = (given) =>
    tracked(
      (async () => {
        const requests = given.map(({ scriptName, params }) => ({ scriptName, params: toJson(params ?? {}) }));
        for (const { scriptName, params } of requests)
          await parseWith(findDefinition('script', app.scripts, scriptName).input, params);
        return link.call('queueScripts', requests);
      })(),
    );

  const enqueue = async (name: string, items: Parameters<JobSender>[1]): ReturnType<JobSender> =>
    link.call(
      'enqueueJobs',
      name,
      await checkRequests(
        app.jobs,
        name,
        toRequests(items).map((item) => validate(jobRequest, item)),
      ),
    );
  const sendJobs: JobSender = (name, items) => tracked(enqueue(name, items));
  jobSenders.inRun = sendJobs;

  const request = ((...parameters) => tracked(link.call('processRequest', ...parameters))) as Requester;
  const process = createProcessClient(request, (id, updates) => link.call('processUpdates', id, updates), true);

  return {
    context: {
      runId,
      attempt,
      trigger,
      scheduledAt,
      signal: link.signal,
      log: reporter.log,
      progress: reporter.progress,
      fail(reason) {
        failure = new NonRetryableError(
          reason === undefined ? 'The run failed itself, and gave no reason.' : messageOf(reason),
        );
        throw failure;
      },
      process,
      secrets: { get: (name) => link.call('secret', typeof name === 'string' ? name : name.secretName) },
      queueScript: async (scriptName, params) =>
        (await queueScriptBatch([{ scriptName, params }]))[0] as Awaited<ReturnType<RunContext['queueScript']>>,
      queueScriptBatch,
      enqueue: (job, input?: unknown, options?: EnqueueOptions) => sendOne(sendJobs, nameOf(job), input, options),
      enqueueBatch: (job, items) => sendJobs(nameOf(job), items),
      state: assignment.state,
      continue(state, options) {
        const next = validate(continuation, toJson({ state, ...options }));
        return (continued = { status: 'CONTINUED', state: next.state, delayMs: Math.ceil(next.delayMs) });
      },
    },
    async settle() {
      await Promise.allSettled([...underWay, process.flush()]);
      // Lets a rejection that nobody handles surface now, and not in this thread's next attempt.
      await new Promise((resolve) => setImmediate(resolve));
      reporter.close();
      if (failure) throw failure;
      return continued;
    },
  };
}
