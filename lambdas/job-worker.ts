import manifest from '#manifest';
import { jobHandling } from '../shared/jobs/worker.ts';
import { openAppWorker, workerHandler } from './wiring/app-worker.ts';
import { openScheduling } from './wiring/engine.ts';

const scheduling = openScheduling();

export const handler = workerHandler({
  ...openAppWorker(scheduling),
  ...jobHandling(scheduling, manifest),
  queue: 'job',
});
