import { messageOf } from '../errors.ts';
import { retry } from '../retry.ts';
import { byteLength, clip } from '../text.ts';
import { changeRun, type Engine, type StoredRun } from './engine.ts';
import { logAllowance, openJournal, type Journal } from './journal.ts';
import { endAttempt, heddleError, type Outcome } from './lifecycle.ts';
import { loadPayload, owning, storePayload } from './payloads.ts';
import type { RunError, RunRecord } from './record.ts';

const MAX_OUTPUT_BYTES = 1024 * 1024;
const OUTPUT_PREVIEW_BYTES = 8 * 1024;

/** Left before the function's own deadline, to stop the code and record the timeout. */
const WIND_DOWN_MS = 3000;
const PERSIST_FOR_MS = 5 * 60_000;

/** What the engine gives a kind for one attempt. */
export interface Attempt extends Pick<Journal, 'log' | 'progress'> {
  readonly run: RunRecord;
  readonly input: unknown;
  /** Aborts on a timeout or a cancel. The kind must then stop its work and settle promptly. */
  readonly signal: AbortSignal;
  /** How many bytes of log are worth sending. */
  readonly logAllowance: number;
  /** To be called as the work itself begins. The timeout, and any rate limit, count from then. */
  begin(): void;
}

export type AttemptResult =
  | { readonly status: 'COMPLETED'; readonly output?: unknown; readonly outputNote?: string | undefined }
  | { readonly status: 'FAILED'; readonly error: RunError; readonly isFinal?: boolean | undefined };

/** All that a kind of run supplies. */
export type Perform = (attempt: Attempt) => Promise<AttemptResult>;

/** Supervises a claimed attempt to its end, and records how it went. `deadline` is when this function will be killed. */
export async function superviseAttempt(
  engine: Engine,
  claimed: StoredRun,
  perform: Perform,
  deadline: number,
): Promise<StoredRun> {
  const run = claimed.value;
  const token = run.lease?.token ?? '';
  const stopper = new AbortController();
  const timers: NodeJS.Timeout[] = [];
  let reported: Promise<unknown> | undefined;
  let stopped: Outcome | undefined;

  function stop(code: string, message: string): void {
    stopped ??= { status: 'TIMEOUT', error: heddleError(code, message) };
    stopper.abort(new DOMException(message, code === 'TIMEOUT' ? 'TimeoutError' : 'AbortError'));
  }
  const timeOut = (): void =>
    stop('TIMEOUT', `The attempt timed out after ${run.policy.timeoutMs} ms. Raise timeoutMs or split the work.`);
  const journal = openJournal(engine, claimed, token, (reason) =>
    reason === 'cancelled'
      ? stop('CANCELLED', 'The run was cancelled.')
      : stop('WORKER_LOST', 'The attempt was stopped because its lease could not be renewed.'),
  );
  if (Number.isFinite(deadline)) timers.push(setTimeout(timeOut, deadline - WIND_DOWN_MS - Date.now()));

  function begin(): void {
    timers.push(setTimeout(timeOut, run.policy.timeoutMs));
    const rated = (run.tickets ?? []).filter(({ lane }) => engine.limitsOf(lane).rate);
    // If this fails, leaving the lane reports the start instead.
    reported = Promise.allSettled(
      rated.map(({ lane, id }) => engine.lanes.advance(lane, { type: 'started', ticket: id })),
    );
  }

  let outcome: Outcome;
  try {
    const input = await briefly(() => loadPayload(engine.bucket, run.input));
    const { log, progress } = journal;
    const result = await perform({
      run,
      input,
      signal: stopper.signal,
      logAllowance: logAllowance(run),
      log,
      progress,
      begin,
    });
    timers.forEach(clearTimeout);
    outcome = stopped ?? (result.status === 'COMPLETED' ? await keepOutput(engine, run.id, result) : result);
  } catch (error) {
    timers.forEach(clearTimeout);
    engine.telemetry.log.error('An attempt could not be carried out', { runId: run.id, error });
    outcome = stopped ?? {
      status: 'FAILED',
      error: heddleError('INTERNAL_ERROR', `The attempt could not be carried out: ${messageOf(error)}`),
    };
  }

  const [{ known, update }] = await Promise.all([journal.close(), reported]);
  const output = outcome.status === 'COMPLETED' ? outcome.output : undefined;
  const record = (): Promise<StoredRun | undefined> =>
    changeRun(
      engine,
      run.id,
      (current, moment) =>
        current.lease?.token === token ? endAttempt(owning(update(current), output), token, outcome, moment) : current,
      known,
    );
  // The work is done and cannot be done again for free, so this outlasts an ordinary outage.
  const forMs = Math.min(PERSIST_FOR_MS, deadline - Date.now());
  return (await retry(record, { forMs, firstDelayMs: 100, maxDelayMs: 1000, when: () => true })) ?? known;
}

/** Whatever goes wrong here, the attempt has still succeeded. */
async function keepOutput(
  engine: Engine,
  runId: string,
  result: AttemptResult & { status: 'COMPLETED' },
): Promise<Outcome> {
  const { status, output } = result;
  if (output === undefined) return { status, outputNote: result.outputNote };
  const json = JSON.stringify(output);
  const originalBytes = byteLength(json);
  const cut = (maxBytes: number): object => ({ truncated: true, originalBytes, preview: clip(json, maxBytes - 100) });
  const isOversize = originalBytes > MAX_OUTPUT_BYTES;
  try {
    const payload = await briefly(() =>
      storePayload(engine.bucket, runId, isOversize ? cut(MAX_OUTPUT_BYTES) : output),
    );
    return {
      status,
      output: payload,
      outputNote: isOversize ? `The output was truncated to ${MAX_OUTPUT_BYTES} bytes.` : undefined,
    };
  } catch (error) {
    engine.telemetry.log.error('An output could not be saved', { runId, error });
    return {
      status,
      output: { value: cut(OUTPUT_PREVIEW_BYTES) },
      outputNote: 'The output could not be saved to S3, and was truncated.',
    };
  }
}

const briefly = <T>(call: () => Promise<T>): Promise<T> =>
  retry(call, { forMs: 3000, firstDelayMs: 200, maxDelayMs: 1000, when: () => true });
