import app from '#app';
import { openQueue } from '../shared/aws/queue.ts';
import { openTable } from '../shared/aws/table.ts';
import { updateRoute } from '../shared/processes/update-route.ts';
import { httpHandler, openKeyring } from './wiring/http-handler.ts';
import { setting } from './wiring/settings.ts';

export const handler = httpHandler([updateRoute], {
  ...openKeyring(),
  processes: openTable(setting('HEDDLE_PROCESSES_TABLE')),
  processQueue: openQueue(setting('HEDDLE_PROCESS_QUEUE')),
  knownProcesses: new Set<string>(),
  guards: app.processGuards,
});
