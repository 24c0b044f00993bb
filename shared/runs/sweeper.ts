import type { Key, Query } from '../aws/table.ts';
import { readDocument } from '../aws/versioned.ts';
import { concurrently } from '../concurrently.ts';
import { carryOut } from './chores.ts';
import { changeRun, signal, type Engine } from './engine.ts';
import { catchUp, finish, heddleError, type Moment } from './lifecycle.ts';
import { deleteParts } from './parts.ts';
import type { RunRecord } from './record.ts';
import { GRACE_MS, waitingTicket } from './routing.ts';
import { listSeries, positionAt, runDocument, seriesKey, stageKey } from './store.ts';

/** A run may only be stuck behind a backlog, so it is nudged ever less often: after about a day it has had this many. */
const MAX_NUDGES = 100;
const MAX_NUDGE_INTERVAL_MS = 15 * 60_000;

/** Per series and index. The oldest come first, and that is where lost runs gather. */
const MAX_PER_SWEEP = 2000;
const PAGE_SIZE = 200;

/** Moves on every run that is overdue or has lost its lease. It reads indexes, never the table as a whole. */
export async function sweepRuns(engine: Engine, deadline: number): Promise<void> {
  const now = Date.now();
  const queries = (await listSeries(engine.runs)).flatMap((series): Query[] => [
    // No lease is shorter than this, so a younger run cannot need anything yet.
    {
      index: 'by-stage',
      partition: ['stage', stageKey(series, 'QUEUED')],
      range: ['position', '<', positionAt(now - 10_000)],
    },
    { index: 'by-watched', partition: ['watched', seriesKey(series)], range: ['dueAt', '<=', now] },
  ]);
  await concurrently(queries, 8, async (query) => {
    let seen = 0;
    for await (const { items } of engine.runs.query<Key>({ ...query, pageSize: PAGE_SIZE })) {
      await concurrently(items, 10, ({ pk }) =>
        sweepRun(engine, pk).catch((error: unknown) =>
          engine.telemetry.log.error('A run could not be swept', { runId: pk, error }),
        ),
      );
      seen += items.length;
      if (seen >= MAX_PER_SWEEP || Date.now() > deadline) return;
    }
  });
}

async function sweepRun(engine: Engine, id: string): Promise<void> {
  const document = runDocument(engine.runs, id);
  const { value: run, revision } = await readDocument(document);
  if (!run || revision === undefined) return;
  const now = Date.now();
  if (!run.chores && (run.expiresAt ?? Infinity) <= now) {
    for (const key of run.objects ?? []) await engine.bucket.delete(key);
    if (run.hasParts) await deleteParts(engine, id);
    await engine.runs.delete(document.key, { revision });
    return;
  }

  const isDue = (run.dueAt ?? Infinity) <= now;
  const ticket = waitingTicket(run);
  if (isDue && ticket) {
    await signal(engine, run);
    // Now that it is surely on the lane's list, it needs no more looking after, unless the lane has just asked for that.
    await changeRun(engine, id, (current) =>
      waitingTicket(current)?.id === ticket.id && current.dueAt === run.dueAt
        ? { ...current, dueAt: undefined }
        : current,
    );
  } else if (isDue || (run.chores && !run.lease)) {
    const stored = await changeRun(engine, id, (current, moment) => catchUp(nudge(current, moment), moment), {
      value: run,
      revision,
    });
    if (stored) await carryOut(engine, stored);
    engine.telemetry.count('RunsRecovered', 1);
  }
}

function nudge(run: RunRecord, moment: Moment): RunRecord {
  const { status, nudges = 0, dueAt = 0 } = run;
  if (status !== 'QUEUED' || dueAt > moment.now) return run;
  if (nudges < MAX_NUDGES) {
    return {
      ...run,
      nudges: nudges + 1,
      dueAt: moment.now + Math.min(GRACE_MS * 2 ** (nudges + 1), MAX_NUDGE_INTERVAL_MS),
    };
  }
  const message =
    "No worker took the run in a day. Check the worker's log and the queue's backlog, then retry the run.";
  return finish({ ...run, error: heddleError('NEVER_STARTED', message) }, 'FAILED', moment);
}
