import type { App } from '../app/define-app.ts';
import { parseWith } from '../app/user-schema.ts';
import type { Requester } from '../client/http.ts';
import { createProcessClient } from '../client/process-client.ts';
import { HeddleError, isErrorNamed, messageOf } from '../errors.ts';
import { toJson } from '../input/json.ts';
import { findScript } from '../scripts/plans.ts';
import type { RunContext } from './context.ts';
import { isNonRetryable, NonRetryableError, toRunError } from './failures.ts';
import type { Assignment, FromThread, HostCalls, ThreadResult } from './protocol.ts';
import { createReporter, toJsonText } from './reporter.ts';

/** One attempt's line to its supervisor. */
export interface Link {
  readonly signal: AbortSignal;
  post(message: FromThread): void;
  call<Name extends keyof HostCalls>(
    name: Name,
    ...parameters: Parameters<HostCalls[Name]>
  ): ReturnType<HostCalls[Name]>;
}

/** Runs one attempt of the app's code. */
export async function performAssignment(app: App, assignment: Assignment, link: Link): Promise<ThreadResult> {
  let definition, input;
  try {
    definition = findScript(app.scripts, assignment.name);
    input = await parseWith(definition.input, assignment.input);
  } catch (error) {
    return { status: 'FAILED', error: toRunError(error), isFinal: true };
  }

  const { context, settle } = createContext(app, assignment, link);
  let output: unknown;
  link.post({ type: 'began' });
  try {
    try {
      output = await definition.run(input as never, context);
    } finally {
      await settle();
    }
  } catch (error) {
    return {
      status: 'FAILED',
      error: toRunError(error),
      isFinal: isNonRetryable(error) || isErrorNamed(error, 'CHAIN_TOO_DEEP'),
    };
  }

  try {
    output = await parseWith(definition.output, output);
  } catch (error) {
    const message = messageOf(error).replace(
      'Invalid input.',
      'The code ran, but its result does not match the output schema.',
    );
    return { status: 'FAILED', error: toRunError(new HeddleError(500, 'INVALID_OUTPUT', message)), isFinal: true };
  }
  try {
    return { status: 'COMPLETED', json: toJsonText(output) };
  } catch (error) {
    return {
      status: 'COMPLETED',
      outputNote: `The output was not saved, since it is not JSON: ${messageOf(error).split('\n')[0]}`,
    };
  }
}

/** `settle` waits for what the code did not await, and throws if the code called `fail`, even if it caught that. */
function createContext(app: App, assignment: Assignment, link: Link): { context: RunContext; settle(): Promise<void> } {
  const { runId, attempt, trigger, scheduledAt, logAllowance } = assignment;
  const reporter = createReporter(link.post, logAllowance);
  const underWay = new Set<Promise<unknown>>();
  let failure: Error | undefined;

  function tracked<T>(work: Promise<T>): Promise<T> {
    underWay.add(work);
    return work.finally(() => underWay.delete(work));
  }

  const queueScriptBatch: RunContext['queueScriptBatch'] = (given) =>
    tracked(
      (async () => {
        const requests = given.map(({ scriptName, params }) => ({ scriptName, params: toJson(params ?? {}) }));
        for (const { scriptName, params } of requests)
          await parseWith(findScript(app.scripts, scriptName).input, params);
        return link.call('queueScripts', requests);
      })(),
    );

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
    },
    async settle() {
      await Promise.allSettled([...underWay, process.flush()]);
      // Lets a rejection that nobody handles surface now, and not in this thread's next attempt.
      await new Promise((resolve) => setImmediate(resolve));
      reporter.close();
      if (failure) throw failure;
    },
  };
}
