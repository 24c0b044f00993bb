/** Each kind of run has a queue of the same name, and a function that does its attempts. */
export const RUN_KINDS = ['script', 'job', 'delivery'] as const;
export type RunKind = (typeof RUN_KINDS)[number];

/** The app's EventBridge Scheduler groups: one for each kind's recurring schedules, and one for long waits. */
export const SCHEDULE_GROUPS = [...RUN_KINDS, 'timer'] as const;
export type ScheduleGroup = (typeof SCHEDULE_GROUPS)[number];

/** `worker` holds the jobs that only `heddle worker` may run. */
export const RUN_QUEUES = [...RUN_KINDS, 'worker'] as const;
export type RunQueue = (typeof RUN_QUEUES)[number];
