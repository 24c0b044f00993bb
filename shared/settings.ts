import type { QueueName } from './dead-letters/schemas.ts';
import { RUN_QUEUES, SCHEDULE_GROUPS, type ScheduleGroup } from './runs/kinds.ts';

/** The variables through which the template tells a function where its resources are. */
export type Setting =
  | 'HEDDLE_SERVICE'
  | 'HEDDLE_ROOT_KEY_SECRET'
  | 'HEDDLE_BASE_URL'
  | 'HEDDLE_SOCKET_URL'
  | 'HEDDLE_QSTASH_URL'
  | 'HEDDLE_BUCKET'
  | 'HEDDLE_PROCESSES_TABLE'
  | 'HEDDLE_DEAD_LETTERS_TABLE'
  | 'HEDDLE_RUNS_TABLE'
  | 'HEDDLE_LANES_TABLE'
  | 'HEDDLE_SCHEDULES_TABLE'
  | 'HEDDLE_KEYS_TABLE'
  | 'HEDDLE_REGISTRY_TABLE'
  | 'HEDDLE_INTEGRATIONS_TABLE'
  | 'HEDDLE_ENCRYPTION_KEY'
  | 'HEDDLE_APP_SECRETS'
  | 'HEDDLE_SCHEDULER_ROLE'
  | `HEDDLE_${Uppercase<QueueName>}_${'QUEUE' | 'DLQ'}`
  | `HEDDLE_${Uppercase<ScheduleGroup>}_SCHEDULES`;

/** The process queue's is a URL. Any other is a name beside it, since a function's variables may take only 4 KB. */
export const queueSetting = (name: QueueName, part: 'QUEUE' | 'DLQ'): Setting =>
  `HEDDLE_${name.toUpperCase()}_${part}` as Setting;

export const groupSetting = (group: ScheduleGroup): Setting => `HEDDLE_${group.toUpperCase()}_SCHEDULES` as Setting;

/** What a worker needs, which `heddle worker` asks the API for. */
export const WORKER_SETTINGS: readonly Setting[] = [
  'HEDDLE_SERVICE',
  'HEDDLE_BASE_URL',
  'HEDDLE_SOCKET_URL',
  'HEDDLE_BUCKET',
  'HEDDLE_PROCESSES_TABLE',
  'HEDDLE_RUNS_TABLE',
  'HEDDLE_LANES_TABLE',
  'HEDDLE_SCHEDULES_TABLE',
  'HEDDLE_REGISTRY_TABLE',
  'HEDDLE_INTEGRATIONS_TABLE',
  'HEDDLE_ENCRYPTION_KEY',
  'HEDDLE_APP_SECRETS',
  'HEDDLE_SCHEDULER_ROLE',
  'HEDDLE_PROCESS_QUEUE',
  ...RUN_QUEUES.flatMap((name) => [queueSetting(name, 'QUEUE'), queueSetting(name, 'DLQ')]),
  ...SCHEDULE_GROUPS.map(groupSetting),
];
