/** Not a function, but the job worker as `heddle worker` bundles and runs it. */
import manifest from '#manifest';
import { jobHandling } from '../shared/jobs/worker.ts';
import { pollRuns } from '../shared/runs/poller.ts';
import { openAppWorker } from './wiring/app-worker.ts';
import { openScheduling } from './wiring/engine.ts';

export interface WorkOptions {
  readonly queue: 'job' | 'worker';
  readonly concurrency: number;
  /** Aborts when no more should be taken. */
  readonly stopping: AbortSignal;
  /** Aborts when what is still running should be handed back. */
  readonly shutdown: AbortSignal;
}

export function work({ queue, concurrency, stopping, shutdown }: WorkOptions): Promise<void> {
  const scheduling = openScheduling();
  return pollRuns(
    { ...openAppWorker(scheduling), ...jobHandling(scheduling, manifest), queue, shutdown },
    concurrency,
    stopping,
  );
}
