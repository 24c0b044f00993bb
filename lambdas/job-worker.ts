import { openJobWorker } from './wiring/job-worker.ts';
import { workerHandler } from './wiring/worker.ts';

export const handler = workerHandler({ ...openJobWorker(), queue: 'job' });
