import middy from '@middy/core';
import type { Context, SQSBatchResponse, SQSEvent } from 'aws-lambda';
import manifest from '#manifest';
import { openQueue } from '../../shared/aws/queue.ts';
import { openSecret } from '../../shared/aws/secrets.ts';
import { openTable } from '../../shared/aws/table.ts';
import { reportToProcess } from '../../shared/jobs/process-link.ts';
import { createAddressRule } from '../../shared/outbound/address-rules.ts';
import { createOutbound } from '../../shared/outbound/request.ts';
import { consumeRuns, type Worker } from '../../shared/runs/worker.ts';
import { endScheduledRun } from '../../shared/schedules/ending.ts';
import type { Scheduling } from '../../shared/schedules/sync.ts';
import { openAppSecrets } from '../../shared/threads/app-secrets.ts';
import { hostCalls } from '../../shared/threads/host-calls.ts';
import { createThreadPool } from '../../shared/threads/pool.ts';
import { performInThread } from '../../shared/threads/supervise.ts';
import { observe } from './observe.ts';
import { setting } from './settings.ts';

/** Of the function's memory, for one thread's heap. Past that the thread dies, and not the function with its other runs. */
const HEAP_SHARE = 0.6;

/** All of a worker that runs the app's code, but for its queue. */
export function openAppWorker(scheduling: Scheduling): Omit<Worker, 'queue' | 'accept'> {
  const { engine } = scheduling;
  const secrets = openAppSecrets(openSecret(setting('HEDDLE_APP_SECRETS')));
  const processes = openTable(setting('HEDDLE_PROCESSES_TABLE'));
  const processQueue = openQueue(setting('HEDDLE_PROCESS_QUEUE'));
  const alsoAllowed = process.env.HEDDLE_ALSO_ALLOWED_DESTINATIONS?.split(',') ?? [];
  const outbound = createOutbound(createAddressRule([...manifest.allowedDestinations, ...alsoAllowed]));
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
      callsFor: hostCalls({ engine, manifest, processes, processQueue, secrets }),
    }),
    followUps: { schedule: endScheduledRun(scheduling, outbound), process: reportToProcess(processQueue) },
  };
}

export function workerHandler(worker: Worker): (event: SQSEvent, context: Context) => Promise<SQSBatchResponse> {
  return middy<SQSEvent, SQSBatchResponse>()
    .use(observe())
    .handler((event, context) => consumeRuns(event.Records, worker, Date.now() + context.getRemainingTimeInMillis()));
}
