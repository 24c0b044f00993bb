/**
 * Runs a workflow's function from its start, in one leg. A step that has ended gives what it gave before, and one that
 * must wait never settles. Once nothing else can move, the leg hands on until the first of those waits is over.
 */
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import type { StepCalls, StepOutcome, StepRequest, StepState } from './protocol.ts';
import { StepError } from './step-error.ts';

/** Work outside any step gives no sign of its end, so it is looked for this often. */
const LOOK_AGAIN_MS = 20;
const MAX_TIMER_MS = 15 * 60_000;

export interface Replay {
  /** `work` is one attempt, for a step that has code. */
  step(request: StepRequest | Promise<StepRequest>, work?: (attempt: number) => Promise<StepOutcome>): Promise<unknown>;
  /** True while the code goes over what it did in earlier legs. */
  isRepeating(): boolean;
  /** Gives the function's result, or how long to wait. It throws what the function throws. */
  drive(run: () => unknown): Promise<{ result: unknown } | { waitMs: number }>;
}

export interface ReplayHost extends Pick<StepCalls, 'openStep' | 'closeStep'> {
  /** Whether any other call to the supervisor is under way. */
  isBusy(): boolean;
}

export function createReplay(host: ReplayHost, isFirstLeg: boolean): Replay {
  /** The one that ended first comes last. */
  const ended: { order: number; settle(): void }[] = [];
  const waits = new Set<{ until: number; timer?: NodeJS.Timeout }>();
  let [asking, working, isLive] = [0, 0, isFirstLeg];
  let ending: { result: unknown } | { error: unknown } | undefined;
  let broken: { error: unknown } | undefined;
  let stir = Promise.withResolvers<void>();

  async function ask<Answer>(question: () => Promise<Answer>): Promise<Answer> {
    asking += 1;
    try {
      return await question();
    } finally {
      asking -= 1;
      stir.resolve();
    }
  }

  function step(...[given, work]: Parameters<Replay['step']>): Promise<unknown> {
    const outcome = Promise.withResolvers<unknown>();
    // A step may fail before the code has come to await it.
    outcome.promise.catch(() => {});

    async function advance(): Promise<void> {
      const [request, opened] = await ask(async () => [await given, await host.openStep(await given)] as const);
      let state: StepState = opened;
      if (state.status === 'GO' && work) {
        isLive = true;
        working += 1;
        const done = await work(state.attempt).finally(() => (working -= 1));
        state = await ask(() => host.closeStep(request.name, done));
      }
      if (state.status === 'WAIT') {
        const wait: { until: number; timer?: NodeJS.Timeout } = { until: performance.now() + state.ms };
        // A slow step beside it may keep this leg going for that long.
        if (!state.needsNextLeg && state.ms < MAX_TIMER_MS)
          wait.timer = setTimeout(() => waits.delete(wait) && start(), state.ms + 1);
        waits.add(wait);
      } else if (state.status === 'ENDED') {
        const { order, isReplayed, result, error } = state;
        const settle = (): void => {
          isLive ||= !isReplayed;
          if (error) outcome.reject(new StepError(request.name, error));
          else outcome.resolve(result);
        };
        ended.splice(ended.findLastIndex((each) => each.order > order) + 1, 0, { order, settle });
      }
    }
    // The code must not be able to catch a failure to record its steps, and carry on without them.
    const start = (): void => void (ending ?? broken ?? advance().catch((error: unknown) => (broken ??= { error })));
    start();
    return outcome.promise;
  }

  async function drive(run: () => unknown): ReturnType<Replay['drive']> {
    void (async () => run())()
      .then(
        (result) => (ending = { result }),
        (error: unknown) => (ending = { error }),
      )
      .finally(() => stir.resolve());
    for (;;) {
      await nextTurn();
      stir = Promise.withResolvers();
      // One at a time and in the order of their first endings, so that a race has the same winner on every replay.
      const next = asking === 0 && !ending && !broken ? ended.pop() : undefined;
      if (next) next.settle();
      else if (asking + working === 0 && (ending ?? broken ?? (waits.size > 0 && !host.isBusy()))) break;
      else await Promise.race([stir.promise, sleep(LOOK_AGAIN_MS)]);
    }
    for (const { timer } of waits) clearTimeout(timer);
    const last = broken ?? ending;
    ending ??= { result: undefined };
    if (last && 'error' in last) throw last.error;
    return (
      last ?? { waitMs: Math.max(0, Math.ceil(Math.min(...[...waits].map(({ until }) => until)) - performance.now())) }
    );
  }

  return { step, drive, isRepeating: () => !isLive };
}
