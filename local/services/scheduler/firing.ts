import { concurrently } from '../../../shared/concurrently.ts';
import { messageOf } from '../../../shared/errors.ts';
import type { Agenda } from './agenda.ts';
import { isQueue } from './definition.ts';
import type { Attempt } from './delivery.ts';
import type { Entry } from './entry.ts';
import { newestOccurrences, timetableOf } from './timetable.ts';

const TICK_MS = 200;
const MAX_CAUGHT_UP = 100;
const CONCURRENCY = 10;
const STOP_GRACE_MS = 1000;

export interface FiringParts {
  readonly schedules: Agenda<Entry>;
  /** Apart from their schedules, so that a failing occurrence neither holds up the next nor is lost to an update. */
  readonly retries: Agenda<Attempt>;
  readonly deliver: (attempt: Attempt) => Promise<Attempt | undefined>;
  readonly log: (line: string) => void;
}

export interface Firing {
  start(): void;
  catchUp(): Promise<void>;
  stop(): Promise<void>;
}

interface Step {
  readonly at: number;
  run(): Promise<void>;
}

/** Fires schedules as they fall due. Progress is stored after a hand-over, so a crash repeats one and never loses it. */
export function createFiring({ schedules, retries, deliver, log }: FiringParts): Firing {
  const rounds = new Set<Promise<void>>();
  let timer: NodeJS.Timeout | undefined;
  let pendingCatchUps = 0;
  let phase: 'running' | 'stopping' | 'stopped' = 'running';

  /** False if the runtime stopped meanwhile, and so nothing more can be stored. */
  async function tryOnce(attempt: Attempt, storedAs?: string): Promise<boolean> {
    const next = await deliver(attempt);
    if (phase === 'stopped') return false;
    if (next) retries.put(storedAs ?? `${attempt.schedule.Arn} ${attempt.scheduledAt}`, next);
    else if (storedAs) retries.delete(storedAs);
    return true;
  }

  function stepsFor(entry: Entry, now: number, missed: number): Step[] {
    const { schedule, dueAt = now } = entry;
    const timetable = timetableOf(schedule);
    const times = newestOccurrences(timetable, dueAt, now, isQueue(schedule.Target.Arn) ? missed : 1);
    const isCurrent = (): boolean => schedules.get(schedule.Arn)?.schedule === schedule;
    return times.map((at) => ({
      at,
      async run() {
        if (!isCurrent()) return;
        const attempt = { schedule, scheduledAt: at, number: 1, firstTriedAt: Date.now(), dueAt: at };
        if (!(await tryOnce(attempt)) || !isCurrent()) return;
        const next = timetable(at);
        if (next === undefined && schedule.ActionAfterCompletion === 'DELETE') schedules.delete(schedule.Arn);
        else if (at === times.at(-1)) schedules.put(schedule.Arn, { ...entry, dueAt: next });
        else schedules.hold(schedule.Arn, { ...entry, dueAt: next });
      },
    }));
  }

  async function fireDue(missed: number): Promise<void> {
    const now = Date.now();
    const steps: Step[] = [
      ...retries.takeDue(now).map(([key, attempt]) => ({
        at: attempt.scheduledAt,
        run: async () => void (await tryOnce(attempt, key)),
      })),
      ...schedules.takeDue(now).flatMap(([, entry]) => stepsFor(entry, now, missed)),
    ];
    const inOrder = steps.toSorted((a, b) => a.at - b.at);
    for (const simultaneous of Map.groupBy(inOrder, ({ at }) => at).values()) {
      await concurrently(simultaneous, CONCURRENCY, async (step) => {
        if (phase === 'running') await step.run().catch(report);
      });
    }
  }

  function report(error: unknown): void {
    log(`[scheduler] ${messageOf(error)}`);
  }

  function track(work: Promise<void>): Promise<void> {
    const round: Promise<void> = work.catch(report).finally(() => rounds.delete(round));
    rounds.add(round);
    return round;
  }

  /** Rounds may overlap, since each holds what it took. But a tick would skip what a catch-up is about to fire. */
  function tick(): void {
    if (pendingCatchUps === 0) void track(fireDue(1));
  }

  return {
    start() {
      if (phase === 'running') timer ??= setInterval(tick, TICK_MS);
    },
    async catchUp() {
      pendingCatchUps += 1;
      await track(Promise.all(rounds).then(() => fireDue(MAX_CAUGHT_UP)));
      pendingCatchUps -= 1;
    },
    async stop() {
      clearInterval(timer);
      if (phase === 'stopped') return;
      phase = 'stopping';
      // Waiting saves a repeat at the next start, but an injected fault can hold a hand-over for ever.
      const grace = Promise.withResolvers<void>();
      const graceTimer = setTimeout(grace.resolve, STOP_GRACE_MS);
      await Promise.race([Promise.all(rounds), grace.promise]);
      clearTimeout(graceTimer);
      phase = 'stopped';
    },
  };
}
