/** The one lifecycle of every kind of run, as pure functions from a record to the next. */
import { clip } from '../text.ts';
import { hasEnded, type Payload, type Policy, type RunError, type RunRecord, type RunStatus } from './record.ts';
import { addChores, isForRun, leaveLanes, route, setTimer, waitingTicket } from './routing.ts';

const MAX_BACKOFF_MS = 86_400_000;
const MAX_ATTEMPTS_KEPT = 20;

/** A lease is renewed while its attempt lives, so this is how long a dead function can go unnoticed. */
const LEASE_MS = 30_000;
const LEASE_PAST_TIMEOUT_MS = 10_000;

export interface Moment {
  readonly now: number;
  readonly retentionMs: number;
  /** From 0 to 1, for jitter. */
  readonly random: number;
}

export type Outcome =
  | { readonly status: 'COMPLETED'; readonly output?: Payload | undefined; readonly outputNote?: string | undefined }
  | { readonly status: 'FAILED' | 'TIMEOUT'; readonly error: RunError; readonly isFinal?: boolean | undefined };

export const heddleError = (code: string, message: string): RunError => ({ name: 'HeddleError', code, message });

export const leaseMs = ({ timeoutMs }: Policy): number => Math.min(LEASE_MS, timeoutMs + LEASE_PAST_TIMEOUT_MS);

/** The wait after so many failures. Jitter only adds, up to a quarter, so a retry is never sooner than configured. */
export function backoffMs({ backoff, backoffMs: base }: Policy, failures: number, random: number): number {
  const factor = { exponential: 2 ** (failures - 1), linear: failures, fixed: 1 }[backoff];
  return Math.round(Math.min(base * factor, MAX_BACKOFF_MS) * (1 + random / 4));
}

/** Applies whatever the passing of time alone has changed. */
export function catchUp(run: RunRecord, moment: Moment): RunRecord {
  if (run.lease && run.lease.until <= moment.now) {
    const message =
      'The function stopped reporting during the attempt, so its outcome is unknown. It may have run out of memory.';
    return endAttempt(run, run.lease.token, { status: 'TIMEOUT', error: heddleError('WORKER_LOST', message) }, moment);
  }
  const isAwake = run.status === 'WAITING' && !waitingTicket(run) && (run.runAt ?? 0) <= moment.now;
  // The timer that brought it here has deleted itself.
  return isAwake ? route({ ...run, timer: undefined }, moment.now) : run;
}

export function claim(run: RunRecord, token: string, now: number): RunRecord {
  if (run.status !== 'QUEUED') return run;
  const lease = { token, since: now, until: now + leaseMs(run.policy) };
  return {
    ...run,
    status: 'RUNNING',
    attempt: run.attempt + 1,
    startedAt: run.startedAt ?? now,
    lease,
    dueAt: lease.until,
    nudges: undefined,
  };
}

export function renewLease(run: RunRecord, token: string, now: number): RunRecord {
  if (run.lease?.token !== token) return run;
  const until = now + leaseMs(run.policy);
  return { ...run, lease: { ...run.lease, until }, dueAt: until };
}

export function endAttempt(running: RunRecord, token: string, outcome: Outcome, moment: Moment): RunRecord {
  if (running.lease?.token !== token) return running;
  const { now } = moment;
  const { since } = running.lease;
  const isCancelled = running.status === 'CANCELLED';
  const error = 'error' in outcome ? outcome.error : undefined;
  const summary = {
    attempt: running.attempt,
    status: isCancelled ? running.status : outcome.status,
    startedAt: since,
    durationMs: now - since,
    error: error && clip(error.message, 300),
  };
  const run = {
    ...running,
    lease: undefined,
    attempts: [...(running.attempts ?? []), summary].slice(-MAX_ATTEMPTS_KEPT),
  };

  if (isCancelled) return finish(run, 'CANCELLED', moment);
  if (outcome.status === 'COMPLETED') return finish({ ...run, ...outcome, error: undefined }, 'COMPLETED', moment);
  const failures = (run.failures ?? 0) + 1;
  if (outcome.isFinal || failures > run.policy.maxRetries)
    return finish({ ...run, failures, error }, outcome.status, moment);
  const runAt = now + backoffMs(run.policy, failures, moment.random);
  return route(leaveLanes({ ...run, failures, error, runAt }, isForRun), now);
}

/** A running attempt keeps its lease and its lanes until it has really stopped, so no limit is passed meanwhile. */
export function cancel(run: RunRecord, moment: Moment): RunRecord {
  if (hasEnded(run.status)) return run;
  return run.lease ? { ...run, status: 'CANCELLED', endedAt: moment.now } : finish(run, 'CANCELLED', moment);
}

/** Gives an unsuccessful run a fresh set of retries. It joins its lanes at the back. */
export function replay(run: RunRecord, now: number): RunRecord {
  const reopened = { failures: undefined, runAt: undefined, endedAt: undefined, expiresAt: undefined };
  return route({ ...run, ...reopened }, now);
}

export function finish(run: RunRecord, status: RunStatus, { now, retentionMs }: Moment): RunRecord {
  const ending = { status, error: run.error, at: now };
  const followUps = (run.followUps ?? []).map((followUp) => ({ type: 'followUp' as const, followUp, ending }));
  const released = addChores(
    setTimer(
      leaveLanes(run, () => false),
      undefined,
    ),
    followUps,
  );
  return { ...released, status, endedAt: now, expiresAt: now + retentionMs, dueAt: undefined, nudges: undefined };
}
