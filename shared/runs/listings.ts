/** A list of the runs that concern one thing, such as a subscriber. It costs one more write, and only those runs pay. */
import { readPage, type Page, type PageRequest } from '../aws/paging.ts';
import type { Key, Table } from '../aws/table.ts';
import { toTtl } from '../aws/versioned.ts';
import type { RunRecord } from './record.ts';
import { findRun } from './store.ts';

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
