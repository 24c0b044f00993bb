import * as z from 'zod';
import { jsonBytes } from '../text.ts';
import type { Key, Query, Table } from './table.ts';

/** Lambda replies hold 6 MB, and the reply's own JSON encoding can double a body. */
const MAX_PAGE_BYTES = 2 * 1024 * 1024;

/** Bounds the work for a filter that matches little. The caller then gets a short page and a cursor. */
const MAX_QUERIES_PER_PAGE = 20;
const FILTERED_QUERY_SIZE = 250;
const PARALLEL_LOADS = 25;

const CURSOR_MARK = '1:';
const LIMIT_HINT = 'must be a whole number from 1 to 1000';

export const pageFields = {
  limit: z.coerce.number(LIMIT_HINT).int(LIMIT_HINT).min(1, LIMIT_HINT).max(1000, LIMIT_HINT).default(50),
  cursor: z
    .string()
    .transform((cursor) => Buffer.from(cursor, 'base64url').toString())
    .refine((text) => /^1:[!-~]{1,400}$/.test(text), 'is not a cursor from an earlier page; leave it out to start over')
    .transform((text) => text.slice(CURSOR_MARK.length))
    .optional(),
};

export interface PageRequest {
  readonly limit: number;
  /** The sort key to continue below, as parsed by `pageFields`. */
  readonly cursor?: string | undefined;
}

export interface Page<Row> {
  readonly rows: Row[];
  readonly cursor?: string;
}

export interface Listing<Entry, Row> extends Pick<Query, 'index' | 'partition' | 'filter'> {
  /** An attribute that is unique and sorts oldest first. */
  readonly sortKey: string;
  /** Fetches what an entry stands for; nothing if the index was out of date. */
  readonly load: (entry: Entry) => Promise<Row | undefined> | Row | undefined;
}

/** Reads one page of a list, newest first. */
export async function readPage<Entry extends Key, Row>(
  table: Table,
  { sortKey, load, ...source }: Listing<Entry, Row>,
  { limit, cursor }: PageRequest,
): Promise<Page<Row>> {
  const rows: Row[] = [];
  const continueBelow = (item: object): Page<Row> => ({
    rows,
    cursor: Buffer.from(CURSOR_MARK + String(Reflect.get(item, sortKey))).toString('base64url'),
  });
  const pages = table.query<Entry>({
    ...source,
    range: cursor === undefined ? undefined : [sortKey, '<', cursor],
    newestFirst: true,
    // One more than asked for tells whether this is the last page.
    pageSize: Math.max(limit + 1, Object.keys(source.filter ?? {}).length > 0 ? FILTERED_QUERY_SIZE : 0),
  });
  let last: Entry | undefined;
  let bytes = 0;
  let queries = 0;
  for await (const { items, lastKey } of pages) {
    while (items.length > 0) {
      if (last && rows.length === limit) return continueBelow(last);
      const entries = items.splice(0, Math.min(PARALLEL_LOADS, limit - rows.length));
      const loaded = await Promise.all(entries.map(async (entry) => ({ entry, row: await load(entry) })));
      for (const { entry, row } of loaded) {
        bytes += jsonBytes(row);
        if (last && rows.length > 0 && bytes > MAX_PAGE_BYTES) return continueBelow(last);
        if (row !== undefined) rows.push(row);
        last = entry;
      }
    }
    if (lastKey && ++queries === MAX_QUERIES_PER_PAGE) return continueBelow(lastKey);
  }
  return { rows };
}

/** Picks the index for a filter: that of its first field in `fields`, or `by-all`. The other fields become a filter. */
export function chooseIndex<Field extends string>(
  fields: readonly Field[],
  values: Partial<Record<Field, string | undefined>>,
): Pick<Query, 'index' | 'partition' | 'filter'> {
  const given = fields.flatMap((field) =>
    values[field] === undefined ? [] : [[field, values[field]] as [string, string]],
  );
  const [partition = ['all', 'all'], ...others] = given;
  return { index: `by-${partition[0]}`, partition: partition as [string, string], filter: Object.fromEntries(others) };
}
