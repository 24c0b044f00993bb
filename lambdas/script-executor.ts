import manifest from '#manifest';
import { acceptScriptMessages } from '../shared/scripts/accept.ts';
import { openAppWorker } from './wiring/app-worker.ts';
import { openScheduling } from './wiring/engine.ts';
import { workerHandler } from './wiring/worker.ts';

const scheduling = openScheduling();

export const handler = workerHandler({
  ...openAppWorker(scheduling),
  queue: 'script',
  accept: acceptScriptMessages(scheduling, manifest),
});
