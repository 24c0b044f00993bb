const MINUTE_MS = 60_000;
const DAY_MS = 86_400_000;
const SATURDAY = 7;

interface Field {
  readonly label: string;
  readonly min: number;
  readonly max: number;
  readonly names?: readonly string[];
}

const MINUTES: Field = { label: 'minutes', min: 0, max: 59 };
const HOURS: Field = { label: 'hours', min: 0, max: 23 };
const DATES: Field = { label: 'day-of-month', min: 1, max: 31 };
const MONTHS: Field = {
  label: 'month',
  min: 1,
  max: 12,
  names: 'JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC'.split(' '),
};
const WEEKDAYS: Field = { label: 'day-of-week', min: 1, max: 7, names: 'SUN MON TUE WED THU FRI SAT'.split(' ') };
const YEARS: Field = { label: 'year', min: 1970, max: 2199 };

interface Day {
  readonly date: number;
  /** 1 is Sunday. */
  readonly weekday: number;
  readonly daysInMonth: number;
}

/**
 * Reads the six fields inside `cron(…)`, and gives the first match after a clock reading. Readings are written as if
 * they were UTC. Forms that Scheduler is not known to accept are refused, so nothing comes to rely on them.
 */
export function compileCron(text: string): (afterWall: number) => number | undefined {
  const fields = text.toUpperCase().split(' ');
  if (fields.length !== 6) throw new Error('It takes six fields, with one space between them.');
  const [minute = '', hour = '', date = '', month = '', weekday = '', year = ''] = fields;
  if ((date === '?') === (weekday === '?')) throw new Error('Exactly one of the two day fields must be "?".');
  const minutes = expand(minute, MINUTES);
  const timesOfDay = expand(hour, HOURS).flatMap((each) => minutes.map((past) => (each * 60 + past) * MINUTE_MS));
  const isRunDay = date === '?' ? weekdayRule(weekday) : dateRule(date);
  const months = expand(month, MONTHS);
  const years = expand(year, YEARS);

  function firstInMonth(inYear: number, inMonth: number, afterWall: number): number | undefined {
    const [start, end] = [Date.UTC(inYear, inMonth - 1), Date.UTC(inYear, inMonth)];
    const daysInMonth = (end - start) / DAY_MS;
    for (let day = Math.max(start, Math.floor(afterWall / DAY_MS) * DAY_MS); day < end; day += DAY_MS) {
      if (!isRunDay({ date: (day - start) / DAY_MS + 1, weekday: new Date(day).getUTCDay() + 1, daysInMonth }))
        continue;
      const time = timesOfDay.find((each) => day + each > afterWall);
      if (time !== undefined) return day + time;
    }
    return undefined;
  }

  return (afterWall) => {
    const thisYear = new Date(afterWall).getUTCFullYear();
    for (const inYear of years) {
      for (const inMonth of inYear < thisYear ? [] : months) {
        const wall = firstInMonth(inYear, inMonth, afterWall);
        if (wall !== undefined) return wall;
      }
    }
    return undefined;
  };
}

function dateRule(text: string): (day: Day) => boolean {
  if (text === 'L') return ({ date, daysInMonth }) => date === daysInMonth;
  if (/^\d+W$/.test(text)) {
    const wanted = valueOf(text.slice(0, -1), DATES);
    return (day) => isNearestWeekday(day, wanted);
  }
  const dates = expand(text, DATES);
  return ({ date }) => dates.includes(date);
}

/** The nearest weekday never lies in another month, so at either end of one it can be two days away. */
function isNearestWeekday({ date, weekday, daysInMonth }: Day, wanted: number): boolean {
  if (wanted > daysInMonth || weekday === 1 || weekday === SATURDAY) return false;
  if (weekday === 2 && (date === wanted + 1 || (wanted === 1 && date === 3))) return true;
  if (weekday === 6 && (date === wanted - 1 || (wanted === daysInMonth && date === wanted - 2))) return true;
  return date === wanted;
}

function weekdayRule(text: string): (day: Day) => boolean {
  if (text.includes('/')) throw new Error('The day-of-week field takes no steps.');
  const [, name, nth] = /^(\d|[A-Z]{3})(?:#([1-5])|L)$/.exec(text) ?? [];
  if (name) {
    const wanted = valueOf(name, WEEKDAYS);
    return ({ date, weekday, daysInMonth }) =>
      weekday === wanted && (nth ? Math.ceil(date / 7) === Number(nth) : date + 7 > daysInMonth);
  }
  const weekdays = text === 'L' ? [SATURDAY] : expand(text, WEEKDAYS);
  return ({ weekday }) => weekdays.includes(weekday);
}

/** The values of a list of ranges and steps, in order. */
function expand(text: string, field: Field): number[] {
  const values = new Set<number>();
  for (const term of text.split(',')) {
    const match = /^(?:\*|(\w+)(?:-(\w+))?)(?:\/([1-9]\d*))?$/.exec(term);
    if (!match) throw new Error(`The ${field.label} field cannot hold "${term}".`);
    const [, from, to, step] = match;
    const first = from ? valueOf(from, field) : field.min;
    const openEnd = from && !step ? first : field.max;
    const last = to ? valueOf(to, field) : openEnd;
    if (first > last) throw new Error(`The ${field.label} range "${term}" runs backwards.`);
    for (let value = first; value <= last; value += Number(step ?? 1)) values.add(value);
  }
  return [...values].toSorted((a, b) => a - b);
}

function valueOf(text: string, { label, min, max, names = [] }: Field): number {
  const value = /^\d+$/.test(text) ? Number(text) : names.indexOf(text) + min;
  if (value < min || value > max) throw new Error(`The ${label} field takes ${min} to ${max}, not "${text}".`);
  return value;
}
