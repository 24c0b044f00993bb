import { addStart, nextOpening, startsIn, type Rate, type RateWindow } from './rate-window.ts';

export interface LaneLimits {
  readonly concurrency?: number | undefined;
  readonly rate?: Rate | undefined;
}

export interface Lane {
  readonly isPaused: boolean;
  /** Tickets that have a slot. */
  readonly holders: readonly string[];
  /** Tickets that were let in and have not reported their start. They count against the rate as if starting now. */
  readonly starting: readonly string[];
  readonly starts: RateWindow;
}

export const EMPTY_LANE: Lane = { isPaused: false, holders: [], starting: [], starts: [] };

export type LaneChange =
  | { readonly type: 'started' | 'release'; readonly ticket: string }
  | { readonly type: 'pause'; readonly isPaused: boolean };

/** Each change can be repeated. Gives the lane itself if there is nothing to write. */
export function changeLane(lane: Lane, change: LaneChange, { rate }: LaneLimits, now: number): Lane {
  if (change.type === 'pause') return lane.isPaused === change.isPaused ? lane : { ...lane, isPaused: change.isPaused };
  const without = (tickets: readonly string[]): string[] => tickets.filter((ticket) => ticket !== change.ticket);
  // One that leaves without having reported may still have started, just before a crash.
  const reported = lane.starting.includes(change.ticket)
    ? { ...lane, starting: without(lane.starting), starts: rate ? addStart(lane.starts, rate, now) : [] }
    : lane;
  // A release is always written, which defeats anyone who is about to admit that ticket from an older reading.
  return change.type === 'release' ? { ...reported, holders: without(lane.holders) } : reported;
}

export interface Admission {
  readonly lane: Lane;
  /** The first waiter left outside, if it is only the rate that keeps it there, and when to look again. */
  readonly delayed?: { readonly ticket: string; readonly until: number } | undefined;
}

/** Lets waiters in, in the order given, while the limits allow. */
export function admit(
  lane: Lane,
  waiting: readonly string[],
  { concurrency, rate }: LaneLimits,
  now: number,
): Admission {
  if (lane.isPaused) return { lane };
  const outside = waiting.filter((ticket) => !lane.holders.includes(ticket));
  const freeSlots = (concurrency ?? Infinity) - lane.holders.length;
  const freeStarts = rate ? rate.limit - lane.starting.length - startsIn(lane.starts, rate, now) : Infinity;
  const admitted = outside.slice(0, Math.max(0, Math.min(freeSlots, freeStarts)));
  const ticket = outside[admitted.length];
  const until = rate && freeStarts < freeSlots ? nextOpening(lane.starts, rate, now) : undefined;
  const delayed = ticket === undefined || until === undefined ? undefined : { ticket, until };
  if (admitted.length === 0) return { lane, delayed };
  return {
    lane: { ...lane, holders: [...lane.holders, ...admitted], starting: rate ? [...lane.starting, ...admitted] : [] },
    delayed,
  };
}
