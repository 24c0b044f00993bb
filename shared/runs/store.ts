import { readPage, type Page, type PageRequest, type Source } from '../aws/paging.ts';
import { queryAll, type Key, type Table } from '../aws/table.ts';
import { readDocument, toTtl, type Document } from '../aws/versioned.ts';
import { HeddleError } from '../errors.ts';
import { quote } from '../text.ts';
import type { RunKind } from './kinds.ts';
import type { RunRecord, RunStatus } from './record.ts';
import { GRACE_MS } from './routing.ts';

/** The runs of one kind and name. */
export interface Series {
  readonly kind: RunKind;
  readonly name: string;
}

export interface RunFilter {
  readonly kind?: RunKind | undefined;
  readonly name?: string | undefined;
  readonly status?: RunStatus | undefined;
  readonly parentId?: string | undefined;
  /** Text in its id, name, user, error or inline input. This reads each run, so a page may be short. */
  readonly search?: string | undefined;
}

/** No run id has a `#`, so this and the other bookkeeping partitions cannot clash with one. */
const SERIES_PARTITION = '#series';

/** Long enough for the sweeper to delete a run's objects before DynamoDB deletes the only record of them. */
const OBJECT_CLEARANCE_MS = 7 * 86_400_000;

export const seriesKey = ({ kind, name }: Series): string => `${kind}#${name}`;

const isActive = (status: RunStatus): boolean => status === 'QUEUED' || status === 'RUNNING';

export const stageKey = (series: Series, status: RunStatus): string =>
  `${isActive(status) ? 'ACTIVE' : status}#${seriesKey(series)}`;

/** The start of the positions of runs created at a time. */
export const positionAt = (ms: number): string => Math.max(0, Math.floor(ms)).toString(36).padStart(9, '0');

export const timeOfPosition = (position: string): number => parseInt(position.slice(0, 9), 36);

let last = { at: 0, count: 0 };

/** Sorts by time, and within a millisecond by the order of this process's calls. */
export function nextPosition(id: string, now: number): string {
  last = now > last.at ? { at: now, count: 0 } : { at: last.at, count: last.count + 1 };
  return `${positionAt(last.at)}${last.count.toString(36).padStart(3, '0')}${id.slice(-8)}`;
}

export function runDocument(table: Table, id: string): Document<RunRecord> {
  return { table, key: { pk: id, sk: 'run' }, label: `run ${id}`, attributes };
}

function attributes(run: RunRecord): Record<string, unknown> {
  const { status, position, parentId, expiresAt } = run;
  const hasBelongings = run.objects ?? run.hasParts;
  const times = [run.dueAt, run.chores && Date.now() + GRACE_MS, hasBelongings && expiresAt].filter(
    (time) => time !== undefined,
  );
  const isWatched = times.length > 0 && !isActive(status);
  return {
    position,
    parentId,
    series: seriesKey(run),
    stage: status === 'COMPLETED' ? undefined : stageKey(run, status),
    ...(isWatched && { watched: seriesKey(run), dueAt: Math.min(...times) }),
    ttl: run.chores ? undefined : toTtl(expiresAt && expiresAt + (hasBelongings ? OBJECT_CLEARANCE_MS : 0)),
  };
}

/** DynamoDB deletes expired items days late, so they are hidden here. */
export async function findRun(table: Table, id: string): Promise<RunRecord | undefined> {
  const { value } = await readDocument(runDocument(table, id));
  return value && (value.expiresAt ?? Infinity) > Date.now() ? value : undefined;
}

export function runNotFound(id: string): HeddleError {
  return new HeddleError(
    404,
    'RUN_NOT_FOUND',
    `There is no run ${quote(id)}. Check the id; an old run may have expired.`,
  );
}

export async function registerSeries(table: Table, { kind, name }: Series): Promise<void> {
  await table.put({ pk: SERIES_PARTITION, sk: seriesKey({ kind, name }), kind, name });
}

/** Every series that has had a run, also those whose definition is gone. */
export async function listSeries(table: Table, { kind, name }: RunFilter = {}): Promise<Series[]> {
  if (kind !== undefined && name !== undefined) return [{ kind, name }];
  const all = await queryAll<Series>(table, { partition: ['pk', SERIES_PARTITION] });
  return all
    .filter((each) => each.kind === (kind ?? each.kind) && each.name === (name ?? each.name))
    .map((each) => ({ kind: each.kind, name: each.name }));
}

const folded = (text: string): string => text.normalize().toLowerCase();

const mentions = ({ id, name, userId, error, input, details }: RunRecord, text: string): boolean =>
  folded(
    [id, name, userId, error?.message, JSON.stringify(['value' in input ? input.value : '', details ?? ''])].join(' '),
  ).includes(folded(text));

export async function listRuns<Row>(
  table: Table,
  filter: RunFilter,
  page: PageRequest,
  view: (run: RunRecord) => Row,
): Promise<Page<Row>> {
  const load = async ({ pk }: Key): Promise<Row | undefined> => {
    const run = await findRun(table, pk);
    const fields = ['kind', 'name', 'status'] as const;
    const isMatch = run && fields.every((field) => run[field] === (filter[field] ?? run[field]));
    return isMatch && (filter.search === undefined || mentions(run, filter.search)) ? view(run) : undefined;
  };
  return readPage(table, { ...(await chooseSource(table, filter)), sortKey: 'position', load }, page);
}

async function chooseSource(table: Table, filter: RunFilter): Promise<Source> {
  const { parentId, status } = filter;
  if (parentId !== undefined) return { index: 'by-parentId', partitions: ['parentId', [parentId]] };
  const series = await listSeries(table, filter);
  // Most runs complete, so those are found by reading past the few others.
  if (status === undefined || status === 'COMPLETED')
    return { index: 'by-series', partitions: ['series', series.map(seriesKey)] };
  return { index: 'by-stage', partitions: ['stage', series.map((each) => stageKey(each, status))] };
}
