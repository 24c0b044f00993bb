import { PROCESS_INDEX_KEYS } from '../shared/processes/indexes.ts';
import type { Functions } from './functions.ts';
import type { HeddleStorage } from './storage.ts';

/** Says what each function may touch. The local runtime enforces the result on every call. */
export function connectFunctions(functions: Functions, storage: HeddleStorage): void {
  const { enqueue, router, 'process-consumer': consumer } = functions;
  const { processesTable, deadLettersTable, bucket, rootKey, queues } = storage;

  enqueue.useSecret('HEDDLE_ROOT_KEY_SECRET', rootKey);
  enqueue.useTable('HEDDLE_PROCESSES_TABLE', processesTable, ['GetItem', 'PutItem', 'Query']);
  enqueue.useQueue('HEDDLE_PROCESS_QUEUE', queues.process.queue, ['SendMessage']);

  consumer.consume('HEDDLE_PROCESS_QUEUE', queues.process.queue);
  consumer.useQueue('HEDDLE_PROCESS_DLQ', queues.process.deadLetterQueue, ['SendMessage']);
  consumer.useTable('HEDDLE_PROCESSES_TABLE', processesTable, ['GetItem', 'PutItem', 'Query']);

  router.useSecret('HEDDLE_ROOT_KEY_SECRET', rootKey);
  router.useTable('HEDDLE_PROCESSES_TABLE', processesTable, ['GetItem', 'PutItem'], PROCESS_INDEX_KEYS);
  router.useTable('HEDDLE_DEAD_LETTERS_TABLE', deadLettersTable, ['GetItem', 'PutItem', 'DeleteItem', 'Query']);
  router.useBucket(bucket, 'dead-letters', ['GetObject', 'PutObject', 'DeleteObject']);
  router.useQueue('HEDDLE_PROCESS_QUEUE', queues.process.queue, ['SendMessage']);
  router.useQueue('HEDDLE_PROCESS_DLQ', queues.process.deadLetterQueue, [
    'ReceiveMessage',
    'DeleteMessage',
    'GetQueueAttributes',
  ]);
}
