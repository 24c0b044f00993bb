import { allRoutes, routerRoutes } from '../shared/api.ts';
import { openBucket } from '../shared/aws/bucket.ts';
import { openQueue } from '../shared/aws/queue.ts';
import { openSecret } from '../shared/aws/secrets.ts';
import { openTable } from '../shared/aws/table.ts';
import { httpHandler } from './wiring/http-handler.ts';
import { setting } from './wiring/settings.ts';

const services = {
  rootKey: openSecret(setting('HEDDLE_ROOT_KEY_SECRET')),
  bucket: openBucket(setting('HEDDLE_BUCKET')),
  processes: openTable(setting('HEDDLE_PROCESSES_TABLE')),
  deadLetters: openTable(setting('HEDDLE_DEAD_LETTERS_TABLE')),
  queues: {
    process: {
      queue: openQueue(setting('HEDDLE_PROCESS_QUEUE')),
      deadLetterQueue: openQueue(setting('HEDDLE_PROCESS_DLQ')),
    },
  },
};

export const handler = httpHandler<typeof services>(routerRoutes, services, allRoutes);
