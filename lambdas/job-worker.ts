import manifest from '#manifest';
import { jobHandling } from '../shared/jobs/worker.ts';
import { openAppWorker } from './wiring/app-worker.ts';
import { openScheduling } from './wiring/engine.ts';
import { workerHandler } from './wiring/worker.ts';

const scheduling = openScheduling();

export const handler = workerHandler({
  ...openAppWorker(scheduling),
  ...jobHandling(scheduling, manifest),
  queue: 'job',
});
