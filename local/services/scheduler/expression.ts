/** Scheduler's own grammar, kept apart from the product's parser so that it can judge what that parser sends. */
import { compileCron } from './cron.ts';
import { timeZoneNamed, type TimeZone } from './time-zone.ts';

const UNIT_MS: Readonly<Record<string, number>> = { minute: 60_000, hour: 3_600_000, day: 86_400_000 };

/** The first occurrence after a time. `startAt` is where a rate begins. */
export type NextOccurrence = (after: number, startAt: number) => number | undefined;

/** Throws for whatever Scheduler refuses, and for forms that it is not known to accept. */
export function compileExpression(expression: string, timeZone: string): NextOccurrence {
  const zone = timeZoneNamed(timeZone);
  const [, kind, text = ''] = /^(at|rate|cron)\((.*)\)$/.exec(expression) ?? [];
  if (kind === 'at') return once(text, zone);
  if (kind === 'rate') return rate(text);
  if (kind === 'cron') return cron(text, zone);
  throw new Error('It must be at(…), rate(…) or cron(…).');
}

function once(text: string, zone: TimeZone): NextOccurrence {
  const wall = /^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d$/.test(text) ? Date.parse(`${text}Z`) : NaN;
  // Date.parse would roll 30 February over into March.
  if (Number.isNaN(wall) || !new Date(wall).toISOString().startsWith(text)) {
    throw new Error('at() takes a real time as yyyy-mm-ddThh:mm:ss, with no zone.');
  }
  const at = zone.instantOf(wall);
  return (after) => (at !== undefined && at > after ? at : undefined);
}

function rate(text: string): NextOccurrence {
  const [, count, unit = ''] = /^([1-9]\d*) (minute|hour|day)s?$/.exec(text) ?? [];
  const intervalMs = Number(count) * (UNIT_MS[unit] ?? NaN);
  if (!Number.isSafeInteger(intervalMs))
    throw new Error('rate() takes a positive whole number of minutes, hours or days.');
  return (after, startAt) => startAt + Math.max(0, Math.floor((after - startAt) / intervalMs) + 1) * intervalMs;
}

function cron(text: string, zone: TimeZone): NextOccurrence {
  const nextWall = compileCron(text);
  return (after) => {
    for (let wall = nextWall(zone.wallAt(after)); wall !== undefined; wall = nextWall(wall)) {
      const at = zone.instantOf(wall);
      if (at !== undefined && at > after) return at;
    }
    return undefined;
  };
}
