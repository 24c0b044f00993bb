import { Cron } from 'croner';
import fc from 'fast-check';
import { createDueQueue } from '../../local/services/scheduler/due-queue.ts';
import { compileExpression } from '../../local/services/scheduler/expression.ts';
import { newestOccurrences } from '../../local/services/scheduler/timetable.ts';

const SEEDED = { seed: 20_270_101, numRuns: 300 };
const integer = (min, max) => fc.integer({ min, max });

function take(count, next, from) {
  const times = [];
  for (let at = next(from); at !== undefined && times.length < count; at = next(at)) times.push(at);
  return times;
}

const firings = (expression, zone, from, count) =>
  take(count, compileExpression(expression, zone), Date.parse(from)).map((at) =>
    new Date(at).toISOString().slice(0, 16),
  );

test.each([
  ['cron(0 9 L * ? *)', '2028-01-31T10:00Z', ['2028-02-29T09:00', '2028-03-31T09:00']],
  ['cron(0 9 1W * ? *)', '2027-04-15T00:00Z', ['2027-05-03T09:00', '2027-06-01T09:00']],
  ['cron(0 9 31W * ? *)', '2027-01-01T00:00Z', ['2027-01-29T09:00', '2027-03-31T09:00']],
  ['cron(0 9 15W * ? *)', '2027-05-01T00:00Z', ['2027-05-14T09:00', '2027-06-15T09:00']],
  ['cron(0 9 ? * L *)', '2027-01-01T00:00Z', ['2027-01-02T09:00', '2027-01-09T09:00']],
  ['cron(0 9 ? JAN,JUL FRIL *)', '2027-01-01T00:00Z', ['2027-01-29T09:00', '2027-07-30T09:00']],
  ['cron(1/40 8-8 1 1 ? 2030/50)', '2030-01-01T08:30Z', ['2030-01-01T08:41', '2080-01-01T08:01']],
  ['cron(0 0 30 2 ? *)', '2027-01-01T00:00Z', []],
])('%s after %s fires at %j', (expression, from, expected) => {
  expect(firings(expression, 'UTC', from, 2)).toEqual(expected);
});

test.each([
  ['cron(30 2 * * ? *)', 'America/New_York', '2027-03-13T00:00Z', ['2027-03-13T07:30', '2027-03-15T06:30']],
  ['cron(30 1 * * ? *)', 'America/New_York', '2027-11-07T00:00Z', ['2027-11-07T05:30', '2027-11-08T06:30']],
  ['cron(* * * * ? *)', 'America/New_York', '2027-11-07T05:58Z', ['2027-11-07T05:59', '2027-11-07T07:00']],
  ['cron(15 2 * * ? *)', 'Australia/Lord_Howe', '2027-10-01T00:00Z', ['2027-10-01T15:45', '2027-10-03T15:15']],
  ['at(2027-10-31T02:30:00)', 'Europe/Paris', '2027-01-01T00:00Z', ['2027-10-31T00:30']],
])('%s in %s skips a missing time and fires a repeated one once', (expression, zone, from, expected) => {
  expect(firings(expression, zone, from, 2)).toEqual(expected);
});

function field(min, max) {
  const range = fc.tuple(integer(min, max), integer(min, max)).map((ends) => ends.toSorted((a, b) => a - b).join('-'));
  const stepped = fc.tuple(fc.oneof(fc.constant('*'), range), integer(1, max - min)).map((parts) => parts.join('/'));
  const list = fc.uniqueArray(integer(min, max), { minLength: 1, maxLength: 4 }).map(String);
  return fc.oneof(fc.constant('*'), range, stepped, list);
}

/** Scheduler's two day fields, then the same in Unix cron, where Sunday is 0. */
const days = fc.oneof(
  fc.oneof(field(1, 28), fc.constant('L')).map((date) => [date, '?', date, '*']),
  fc
    .uniqueArray(integer(0, 6), { minLength: 1 })
    .map((weekdays) => ['?', String(weekdays.map((day) => day + 1)), '*', String(weekdays)]),
  fc
    .tuple(integer(0, 6), fc.constantFrom('#1', '#2', '#4', 'L'))
    .map(([day, mark]) => ['?', `${day + 1}${mark}`, '*', `${day}${mark}`]),
);

test('cron expressions fire when croner says, in zones without daylight saving', () => {
  const zones = fc.constantFrom('UTC', 'Asia/Kathmandu', 'Pacific/Honolulu');
  const start = integer(Date.UTC(2026, 0) / 1000, Date.UTC(2034, 0) / 1000).map((seconds) => seconds * 1000);
  const property = fc.property(
    fc.tuple(field(0, 59), field(0, 23), days, field(1, 12), zones, start),
    ([minute, hour, [date, weekday, unixDate, unixWeekday], month, timezone, from]) => {
      const next = compileExpression(`cron(${minute} ${hour} ${date} ${month} ${weekday} *)`, timezone);
      const judge = new Cron(`${minute} ${hour} ${unixDate} ${month} ${unixWeekday}`, { timezone });
      expect(take(4, next, from)).toEqual(judge.nextRuns(4, new Date(from)).map(Number));
    },
  );
  fc.assert(property, SEEDED);
});

test('the newest occurrences are those that a walk through all of them ends with', () => {
  const property = fc.property(fc.uniqueArray(integer(1, 5000), { size: 'large' }), integer(1, 20), (times, count) => {
    const sorted = times.toSorted((a, b) => a - b);
    const timetable = (after) => sorted.find((at) => at > after);
    const missed = sorted.filter((at) => at >= 500 && at <= 4000);
    expect(newestOccurrences(timetable, 500, 4000, count)).toEqual(missed.slice(-count));
  });
  fc.assert(property, SEEDED);
});

test('each key falls due once and in order, however often it was moved', () => {
  const queue = createDueQueue();
  const model = new Map();
  for (const [key, at] of fc.sample(fc.tuple(integer(0, 400), integer(-100, 1000)), { ...SEEDED, numRuns: 5000 })) {
    model.set(String(key), at < 0 ? undefined : at);
    queue.set(String(key), model.get(String(key)));
  }
  const expected = [...model.values()].filter((at) => at <= 700).toSorted((a, b) => a - b);
  expect([...queue.takeDue(300), ...queue.takeDue(700)].map((key) => model.get(key))).toEqual(expected);
});
