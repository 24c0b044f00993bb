/** A list of the runs that concern one thing, such as a subscriber. It costs one more write, and only those runs pay. */
import { readPage, type Page, type PageRequest } from '../aws/paging.ts';
import { queryAll, type Key, type Table } from '../aws/table.ts';
import { toTtl } from '../aws/versioned.ts';
import type { FollowUpHandler } from './chores.ts';
import type { EngineParts } from './engine.ts';
import type { RunRecord, RunStatus } from './record.ts';
import { findRun, positionAt } from './store.ts';

/** A run is kept from its end, which its retries can put off. */
const MARGIN_MS = 7 * 86_400_000;

const partitionOf = (list: string): string => `#list#${list}`;

/** To be written before the run, so that none is missing. An entry without its run is passed over. */
export async function addToList(table: Table, list: string, run: RunRecord, retentionMs: number): Promise<void> {
  const ttl = toTtl(run.createdAt + retentionMs + MARGIN_MS);
  await table.put({ pk: partitionOf(list), sk: run.position, runId: run.id, ttl });
}

export function readList<Row>(
  table: Table,
  list: string,
  page: PageRequest,
  view: (run: RunRecord) => Row | undefined,
): Promise<Page<Row>> {
  const load = async ({ sk, runId }: Key & { runId: string }): Promise<Row | undefined> => {
    const run = await findRun(table, runId);
    return run?.position === sk ? view(run) : undefined;
  };
  return readPage(table, { partitions: ['pk', [partitionOf(list)]], sortKey: 'sk', load }, page);
}

export interface ListEntry extends Key {
  readonly runId: string;
  /** Absent until the run has ended. */
  readonly status?: RunStatus;
}

/** A follow-up that copies a run's ending to its entry, for a list that must be counted by status. */
export function noteInList(table: Table): FollowUpHandler<null> {
  return async (_data, { status }, { id, listedUnder = '', position, expiresAt }) =>
    void (await table.put({
      pk: partitionOf(listedUnder),
      sk: position,
      runId: id,
      status,
      ttl: toTtl(expiresAt ?? Date.now() + MARGIN_MS),
    }));
}

/** Those of all runs that are still kept, newest first. */
export async function readListEntries({ runs, retentionMs }: EngineParts, list: string): Promise<ListEntry[]> {
  const entries = await queryAll<ListEntry>(runs, {
    partition: ['pk', partitionOf(list)],
    range: ['sk', '>=', positionAt(Date.now() - retentionMs)],
    newestFirst: true,
  });
  // A repeated request writes a second entry for the same run. The first is the real one.
  return [...new Map(entries.map((entry) => [entry.runId, entry])).values()];
}
