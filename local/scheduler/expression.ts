/** Scheduler's own grammar, kept apart from the product's parser so that it can judge what that parser sends. */
import { CronExpressionParser } from 'cron-parser';

const MONTHS = 'JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC'.split(' ');
const WEEKDAYS = 'SUN MON TUE WED THU FRI SAT'.split(' ');
const UNIT_MS: Readonly<Record<string, number>> = { minute: 60_000, hour: 3_600_000, day: 86_400_000 };
const [HOUR_MS, DAY_MS, END] = [3_600_000, 86_400_000, Date.UTC(2200, 0)];

/** The first firing after a time. `startAt` is where a rate begins. */
export type NextFiring = (after: number, startAt: number) => number | undefined;

/** Throws for whatever Scheduler refuses, and for forms that it is not known to accept. */
export function compileExpression(expression: string, timeZone: string): NextFiring {
  if (/^[+-]/.test(timeZone)) throw new Error(`Invalid timezone ${timeZone}.`);
  const clock = wallClock(timeZone);
  const [, count, unit = ''] = /^rate\(([1-9]\d*) (minute|hour|day)s?\)$/.exec(expression) ?? [];
  if (count) {
    const interval = Number(count) * (UNIT_MS[unit] ?? 0);
    return (after, startAt) => startAt + Math.max(0, Math.floor((after - startAt) / interval) + 1) * interval;
  }
  const once = Date.parse(`${/^at\((\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d)\)$/.exec(expression)?.[1]}Z`);
  if (!Number.isNaN(once)) return (after) => [firstInstant(clock, once)].find((at) => at !== undefined && at > after);

  const nextWall = compileCron(/^cron\((.*)\)$/.exec(expression)?.[1]?.toUpperCase().split(' ') ?? [], expression);
  return (after) => {
    for (let wall = nextWall(clock(after)); wall !== undefined; wall = nextWall(wall)) {
      const at = firstInstant(clock, wall);
      if (at !== undefined && at > after) return at;
    }
    return undefined;
  };
}

function compileCron(fields: readonly string[], expression: string): (wall: number) => number | undefined {
  const refuse = (): never => {
    throw new Error(`Invalid Schedule Expression ${expression}.`);
  };
  const [minute = '', hour = '', date = '', month = '', weekday = '', year = ''] = fields;
  if (fields.length !== 6 || (date === '?') === (weekday === '?') || weekday.includes('/')) refuse();

  function expand(text: string, min: number, max: number, names: readonly string[] = []): number[] {
    const named = text.replaceAll(/[A-Z]{3}/g, (name) => String(names.indexOf(name) + 1 || refuse()));
    return named.split(',').flatMap((term) => {
      const [, from, to, step] = /^(\*|\d+)(?:-(\d+))?(?:\/([1-9]\d*))?$/.exec(term) ?? refuse();
      const first = from === '*' ? min : Number(from);
      const last = Number(to ?? (from === '*' || step ? max : first));
      if (first < min || last > max || first > last) refuse();
      return Array.from(
        { length: Math.floor((last - first) / Number(step ?? 1)) + 1 },
        (_, index) => first + index * Number(step ?? 1),
      );
    });
  }

  const [, weekdays = weekday, mark = ''] = /^(\w+?)(#[1-5]|L)$/.exec(weekday) ?? [];
  const nearest = /^\d+W$/.test(date) ? expand(date.slice(0, -1), 1, 31)[0] : undefined;
  const years = expand(year, 1970, 2199);
  const unix = [
    ...[expand(minute, 0, 59), expand(hour, 0, 23)].map((values) => [...new Set(values)].join()),
    date === '?' || date === '*' || nearest ? '*' : date === 'L' ? date : [...new Set(expand(date, 1, 31))].join(),
    [...new Set(expand(month, 1, 12, MONTHS))].join(),
    weekday === '?' || weekday === '*'
      ? '*'
      : expand(weekday === 'L' ? '7' : weekdays, 1, 7, WEEKDAYS)
          .map((day) => day - 1)
          .join() + mark,
  ].join(' ');

  return (wall) => {
    try {
      const walls = CronExpressionParser.parse(unix, { currentDate: new Date(wall), tz: 'UTC' });
      for (let next = walls.next().toDate(); next.getTime() < END; next = walls.next().toDate()) {
        const nextYear = years.find((each) => each >= next.getUTCFullYear());
        if (nextYear === undefined) return undefined;
        if (nextYear > next.getUTCFullYear()) walls.reset(new Date(Date.UTC(nextYear, 0) - 1000));
        else if (!nearest || next.getUTCDate() === nearestWeekday(next, nearest)) return next.getTime();
      }
    } catch {
      // The library throws for a date that never comes. Scheduler accepts that, and never fires.
    }
    return undefined;
  };
}

function nearestWeekday(inMonth: Date, date: number): number | undefined {
  const dayOf = (each: number): Date => new Date(Date.UTC(inMonth.getUTCFullYear(), inMonth.getUTCMonth(), each));
  const isInMonth = (each: number): boolean => dayOf(each).getUTCMonth() === inMonth.getUTCMonth();
  return isInMonth(date)
    ? [0, -1, 1, -2, 2]
        .map((shift) => date + shift)
        .find((each) => isInMonth(each) && dayOf(each).getUTCDay() % 6 !== 0)
    : undefined;
}

const formats = new Map<string, Intl.DateTimeFormat>();

/** What a zone's clocks show at an instant, as if that were UTC. */
function wallClock(timeZone: string): (at: number) => number {
  const format =
    formats.get(timeZone) ?? new Intl.DateTimeFormat('sv-SE', { timeZone, dateStyle: 'short', timeStyle: 'medium' });
  formats.set(timeZone, format);
  return (at) => Date.parse(`${format.format(at).replace(' ', 'T')}Z`);
}

/** Nothing for a local time that daylight saving skips, and the first for one that it repeats. */
function firstInstant(clock: (at: number) => number, wall: number): number | undefined {
  const candidates = [wall - DAY_MS - HOUR_MS, wall + DAY_MS + HOUR_MS].map((near) => wall - (clock(near) - near));
  return candidates.toSorted((a, b) => a - b).find((at) => clock(at) === wall);
}
