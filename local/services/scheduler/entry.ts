import { scheduleArn, type Definition, type Schedule } from './definition.ts';
import { timetableOf } from './timetable.ts';

/** A schedule, and how far it has fired. */
export interface Entry {
  readonly schedule: Schedule;
  /** The first occurrence that has not been dealt with. */
  readonly dueAt: number | undefined;
  /** Whether it comes from the template. */
  readonly isDeclared?: boolean;
}

/** A schedule as of now. Of the one that it replaces, it keeps only what tells how that came to be. */
export function entryFor(given: Definition, replaced?: Entry): Entry {
  const now = Date.now() / 1000;
  const { CreationDate = now, ClientToken } = replaced?.schedule ?? (given as Partial<Schedule>);
  const Arn = scheduleArn(given.GroupName, given.Name);
  const schedule = { ...given, Arn, ClientToken, CreationDate, LastModificationDate: now };
  return { ...replaced, schedule, dueAt: timetableOf(schedule)(0) };
}
