import manifest from '#manifest';
import { openSecret } from '../../shared/aws/secrets.ts';
import { openTable } from '../../shared/aws/table.ts';
import type { Worker } from '../../shared/runs/worker.ts';
import type { Scheduling } from '../../shared/schedules/sync.ts';
import { openAppSecrets } from '../../shared/threads/app-secrets.ts';
import { hostCalls } from '../../shared/threads/host-calls.ts';
import { createThreadPool } from '../../shared/threads/pool.ts';
import { performInThread } from '../../shared/threads/supervise.ts';
import { isAllowedDestination, openRegistry } from './engine.ts';
import { setting } from './settings.ts';
import { commonFollowUps, processQueue } from './worker.ts';

/** Of the function's memory, for one thread's heap. Past that the thread dies, and not the function with its other runs. */
const HEAP_SHARE = 0.6;

/** All of a worker that runs the app's code, but for its queue. */
export function openAppWorker(scheduling: Scheduling): Omit<Worker, 'queue' | 'accept'> {
  const { engine } = scheduling;
  const secrets = openAppSecrets(openSecret(setting('HEDDLE_APP_SECRETS')));
  const processes = openTable(setting('HEDDLE_PROCESSES_TABLE'));
  const maxHeapMb = Math.floor(Number(process.env.AWS_LAMBDA_FUNCTION_MEMORY_SIZE) * HEAP_SHARE) || undefined;
  const pool = createThreadPool(
    new URL('thread.mjs', import.meta.url),
    (line) => console.log(secrets.mask(line)),
    maxHeapMb,
  );
  return {
    engine,
    perform: performInThread({
      pool,
      mask: secrets.mask,
      callsFor: hostCalls({
        engine,
        manifest,
        processes,
        processQueue,
        secrets,
        ...openRegistry(),
        isAllowed: isAllowedDestination,
      }),
    }),
    followUps: commonFollowUps(scheduling),
  };
}
