import app from '#app';
import { openQueue } from '../shared/aws/queue.ts';
import { openTable } from '../shared/aws/table.ts';
import { updateRoute } from '../shared/processes/update-route.ts';
import { announceProcess } from '../shared/sockets/process-feed.ts';
import { httpHandler, openKeyring } from './wiring/http-handler.ts';
import { pusher } from './wiring/pusher.ts';
import { setting } from './wiring/settings.ts';

const processes = openTable(setting('HEDDLE_PROCESSES_TABLE'));

export const handler = httpHandler([updateRoute], {
  ...openKeyring(),
  processes,
  announce: announceProcess(pusher, processes),
  processQueue: openQueue(setting('HEDDLE_PROCESS_QUEUE')),
  knownProcesses: new Set<string>(),
  guards: app.processGuards,
});
