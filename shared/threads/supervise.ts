import { HeddleError, messageOf } from '../errors.ts';
import { toIso } from '../input/fields.ts';
import type { Attempt, AttemptResult, Perform } from '../runs/attempt.ts';
import { previewOf, TRUNCATED_NOTE } from '../runs/output.ts';
import { attemptNumber, type RunRecord } from '../runs/record.ts';
import { parseMasked } from './app-secrets.ts';
import { fitError, toRunError } from './failures.ts';
import type { ThreadPool } from './pool.ts';
import type { CallFailure, HostCalls, ThreadResult } from './protocol.ts';

/** After an abort, how long the code has to tidy up. */
const GRACE_MS = 500;

/** Loading the app does not count against an attempt's timeout, so it needs a limit of its own. */
const LOAD_TIMEOUT_MS = 60_000;

export interface ThreadHost {
  readonly pool: ThreadPool;
  readonly callsFor: (run: RunRecord) => HostCalls;
  readonly mask: (text: string) => string;
}

/** Does attempts by running the app's code in a thread. */
export function performInThread({ pool, callsFor, mask }: ThreadHost): Perform {
  const parse = (json: string | undefined): unknown => parseMasked(json, mask);

  return async (attempt: Attempt): Promise<AttemptResult> => {
    const { run, input, state, signal, logAllowance } = attempt;
    const calls = callsFor(run);
    const ending = Promise.withResolvers<{ result: ThreadResult; isReusable: boolean }>();
    const crash = (error: unknown): void =>
      ending.resolve({ result: { status: 'FAILED', error: toRunError(error), isFinal: false }, isReusable: false });
    let timer = setTimeout(
      () => crash(new Error(`The app had not loaded after ${LOAD_TIMEOUT_MS} ms.`)),
      LOAD_TIMEOUT_MS,
    );

    const thread = await pool.acquire((event) => {
      if (event.type === 'began' && !signal.aborted) {
        clearTimeout(timer);
        attempt.begin();
      } else if (event.type === 'log') attempt.log(event.level, mask(event.message), parse(event.json));
      else if (event.type === 'progress') attempt.progress(parse(event.json));
      else if (event.type === 'done') ending.resolve({ result: event.result, isReusable: !signal.aborted });
      else if (event.type === 'crash') crash(event.error);
      else if (event.type === 'call') {
        (Reflect.apply(calls[event.name], undefined, event.parameters) as Promise<unknown>).then(
          (result) => thread.post({ type: 'reply', id: event.id, result }),
          (error: unknown) => thread.post({ type: 'reply', id: event.id, failure: toFailure(error) }),
        );
      }
    });

    function abort(): void {
      const { name, message } = signal.reason as Error;
      thread.post({ type: 'abort', name, message });
      clearTimeout(timer);
      timer = setTimeout(() => crash(signal.reason), GRACE_MS);
    }
    const { kind, name, id: runId, trigger } = run;
    if (signal.aborted) crash(signal.reason);
    else
      thread.post({
        type: 'start',
        assignment: {
          kind,
          name,
          runId,
          attempt: attemptNumber(run),
          trigger,
          scheduledAt: toIso(run.scheduledAt),
          userId: run.userId,
          input,
          state,
          details: run.details,
          failures: run.failures,
          logAllowance,
        },
      });
    signal.addEventListener('abort', abort);

    const { result, isReusable } = await ending.promise;
    signal.removeEventListener('abort', abort);
    clearTimeout(timer);
    if (isReusable) thread.release();
    else await thread.destroy();
    if (result.status === 'CONTINUED') return result;
    if (result.status === 'FAILED') return { ...result, error: fitError(result.error, mask) };
    const { json = '', originalBytes } = result;
    if (originalBytes)
      return { status: 'COMPLETED', output: previewOf(mask(json), originalBytes), outputNote: TRUNCATED_NOTE };
    return { status: 'COMPLETED', output: parse(result.json), outputNote: result.outputNote };
  };
}

function toFailure(error: unknown): CallFailure {
  if (error instanceof HeddleError)
    return { status: error.status, code: error.code, message: error.message, details: error.details };
  return {
    status: 503,
    code: 'SERVICE_UNAVAILABLE',
    message: `An AWS service refused or did not answer: ${messageOf(error)}`,
    details: {},
  };
}
