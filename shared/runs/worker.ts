import { randomBytes } from 'node:crypto';
import type { SQSBatchResponse, SQSRecord } from 'aws-lambda';
import { openBatch, stampOf } from '../aws/batch.ts';
import { HeddleError } from '../errors.ts';
import { parseJson } from '../input/json.ts';
import { superviseAttempt, type Perform } from './attempt.ts';
import { carryOut, doChores, type FollowUps } from './chores.ts';
import { changeRun, wake, type Engine, type StoredRun } from './engine.ts';
import type { RunKind } from './kinds.ts';
import { catchUp, claim } from './lifecycle.ts';
import { hasEnded } from './record.ts';

/** The function behind one kind's queue. */
export interface Worker {
  readonly engine: Engine;
  readonly kind: RunKind;
  readonly perform: Perform;
  readonly followUps: FollowUps;
  /**
   * Turns a message that is not a wake-up into a run, or into nothing. The same `messageId` must give the same run.
   * A `HeddleError` under 500 sends the message to the dead-letter queue.
   */
  readonly accept: (message: unknown, messageId: string) => Promise<StoredRun | undefined>;
}

/** Handles a batch's messages side by side, each with its own outcome. */
export async function consumeRuns(
  records: readonly SQSRecord[],
  worker: Worker,
  deadline: number,
): Promise<SQSBatchResponse> {
  const { runQueues, telemetry } = worker.engine;
  const batch = openBatch(records, runQueues[worker.kind], telemetry);

  async function handle(record: SQSRecord): Promise<void> {
    let target: { runId: string; known?: StoredRun } | undefined;
    try {
      target = await readMessage(record, worker);
    } catch (error) {
      if (error instanceof HeddleError && error.status < 500) return batch.deadLetter(record, error.message);
      throw error;
    }
    if (target) await attend(worker, target.runId, target.known, deadline);
    batch.done([record]);
  }

  const logFailure = (error: unknown): void => telemetry.log.error('A message will be retried', { error });
  await Promise.all(records.map((record) => handle(record).catch(logFailure)));
  return batch.finish();
}

async function readMessage(
  record: SQSRecord,
  worker: Worker,
): Promise<{ runId: string; known?: StoredRun } | undefined> {
  const runId = /^\{"runId":"([^"\\]{1,200})"\}$/.exec(record.body)?.[1];
  if (runId !== undefined) return { runId };
  const known = await worker.accept(parseJson(record.body, 'The message'), stampOf(record).id);
  return known && { runId: known.value.id, known };
}

/** Does whatever a run's record calls for. A duplicate message finds nothing to claim. */
async function attend(worker: Worker, runId: string, known: StoredRun | undefined, deadline: number): Promise<void> {
  const { engine, followUps } = worker;
  const token = randomBytes(6).toString('base64url');
  const stored = await changeRun(
    engine,
    runId,
    (run, moment) => (run.kind === worker.kind ? claim(catchUp(run, moment), token, moment.now) : run),
    known,
  );
  if (!stored) return;
  const { lease } = stored.value;
  // The holder may be dead, and this its own message come back. Looking again is quicker than the sweeper.
  if (lease && lease.token !== token) return wake(engine, stored.value, lease.until);
  if (!lease) return carryOut(engine, stored, followUps);

  // Whatever is left undone here is still on the record when the attempt ends.
  const earlierChores = doChores(engine, stored, followUps).catch(() => {});
  const ended = await superviseAttempt(engine, stored, worker.perform, deadline);
  await earlierChores;
  const { status } = ended.value;
  if (hasEnded(status) && status !== 'CANCELLED')
    engine.telemetry.count(status === 'COMPLETED' ? 'RunsCompleted' : 'RunsFailed', 1);
  await carryOut(engine, ended, followUps);
}
