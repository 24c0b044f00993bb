import type { Schedule } from './definition.ts';
import { compileExpression } from './expression.ts';

/** A schedule's first occurrence after a time, if it has one. */
export type Timetable = (after: number) => number | undefined;

/** When a schedule fires, given its state and dates. Nothing precedes its last change but a rate's own StartDate. */
export function timetableOf(schedule: Schedule): Timetable {
  const { ScheduleExpression: expression, LastModificationDate, StartDate, EndDate = Infinity } = schedule;
  if (schedule.State === 'DISABLED') return () => undefined;
  const next = compileExpression(expression, schedule.ScheduleExpressionTimezone);
  const changedAt = Math.round(LastModificationDate * 1000);
  if (expression.startsWith('at(')) return (after) => next(Math.max(after, changedAt - 1), changedAt);

  const startAt = StartDate === undefined ? changedAt : Math.round(StartDate * 1000);
  const earliest = expression.startsWith('rate(') ? startAt : Math.max(startAt, changedAt);
  return (after) => {
    const at = next(Math.max(after, earliest - 1), startAt);
    return at !== undefined && at <= EndDate * 1000 ? at : undefined;
  };
}

/** The last `count` occurrences from `first` to `now`. It bisects, so a jump of a year need not walk each minute. */
export function newestOccurrences(timetable: Timetable, first: number, now: number, count: number): number[] {
  function following(after: number): number[] {
    const times: number[] = [];
    for (let at = timetable(after); at !== undefined && at <= now && times.length <= count; at = timetable(at)) {
      times.push(at);
    }
    return times;
  }

  let [tooEarly, tooLate] = [first - 1, now];
  let times = following(tooEarly);
  if (times.length <= count) return times;
  while (times.length !== count && tooLate - tooEarly > 1) {
    const middle = Math.floor((tooEarly + tooLate) / 2);
    times = following(middle);
    if (times.length > count) tooEarly = middle;
    else tooLate = middle;
  }
  return times;
}
