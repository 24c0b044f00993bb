import type { Manifest } from '../app/manifest.ts';
import type { Table } from '../aws/table.ts';
import { concurrently } from '../concurrently.ts';
import { readProcess } from '../processes/store.ts';
import { placeOnce } from '../runs/aliases.ts';
import { controlRun } from '../runs/control.ts';
import type { Engine } from '../runs/engine.ts';
import { owning, storePayload } from '../runs/payloads.ts';
import type { RunCause, RunPlan, RunRecord } from '../runs/record.ts';
import { isForRun, route } from '../runs/routing.ts';
import { launchRuns, placeRun } from '../runs/start.ts';
import { inBatch } from './check.ts';
import { resolveJob, storeLimits } from './outside.ts';
import { planJob } from './plans.ts';
import type { CheckedRequest, Enqueued, JobInfo } from './schemas.ts';

const DEDUPLICATION_WINDOW_MS = 10 * 60_000;

/** A debounced job can be put off again and again, and its key must last as long. */
const DEBOUNCE_KEY_MS = 2 * 366 * 86_400_000;

export interface JobStore {
  readonly engine: Engine;
  readonly manifest: Manifest;
  readonly processes: Table;
}

/** Checks everything that can be checked before anything is stored. */
export async function planJobs(
  { manifest, processes }: JobStore,
  name: string,
  requests: readonly CheckedRequest[],
  causeOf: (index: number) => RunCause,
): Promise<PlannedJob[]> {
  const planned = requests.map((request, index) => {
    const job = resolveJob(manifest.jobs, name, request);
    try {
      return {
        request,
        plan: planJob(job, request, causeOf(index)),
        outside: manifest.jobs.includes(job) ? undefined : job,
      };
    } catch (error) {
      throw inBatch(error, index, requests.length);
    }
  });
  await concurrently(new Set(requests.flatMap(({ processId }) => processId ?? [])), 10, (id) =>
    readProcess(processes, id),
  );
  return planned;
}

export interface PlannedJob {
  readonly request: CheckedRequest;
  readonly plan: RunPlan;
  /** Its definition, if the app does not have it. */
  readonly outside?: JobInfo | undefined;
}

export async function enqueueJobs(engine: Engine, planned: readonly PlannedJob[]): Promise<Enqueued[]> {
  await storeLimits(engine, planned);
  const runs = new Map<PlannedJob, RunRecord>();
  // Jobs that share a key are stored one after another, and the rest side by side.
  const lines = Map.groupBy(
    planned,
    ({ request }, index) => request.orderKey ?? request.debounceKey ?? request.deduplicationKey ?? index,
  );
  await concurrently(lines.values(), 25, async (line) => {
    for (const job of line) runs.set(job, await place(engine, job));
  });
  await launchRuns(engine, runs.values());
  return planned.map((job) => {
    const runId = runs.get(job)?.id ?? job.plan.id;
    return { runId, deduplicated: runId !== job.plan.id || undefined };
  });
}

async function place(engine: Engine, job: PlannedJob): Promise<RunRecord> {
  const { plan, request } = job;
  const { input, deduplicationKey, deduplicationWindowMs = DEDUPLICATION_WINDOW_MS, debounceKey } = request;
  if (debounceKey !== undefined) return debounce(engine, job, ['debounce', plan.name, debounceKey]);
  if (deduplicationKey === undefined) return placeRun(engine, plan, input);
  const key = ['deduplicate', plan.name, deduplicationKey];
  return placeOnce(engine, { key, forMs: deduplicationWindowMs }, plan, input);
}

async function debounce(engine: Engine, job: PlannedJob, key: readonly string[], spentId?: string): Promise<RunRecord> {
  const { plan, request } = job;
  const placed = await placeOnce(engine, { key, forMs: DEBOUNCE_KEY_MS, spentId }, plan, request.input);
  const { id } = placed;
  if (id === plan.id) return placed;

  const isOpen = (run: RunRecord, now: number): boolean =>
    run.status === 'WAITING' && run.attempt === 0 && (run.runAt ?? 0) > now;
  if (!isOpen(placed, Date.now())) return debounce(engine, job, key, id);
  const input = await storePayload(engine.bucket, id, request.input);
  let isReplaced = false;
  const run = await controlRun(engine, id, (current, { now }) => {
    isReplaced = isOpen(current, now);
    if (!isReplaced) return current;
    // It keeps its place in line, and takes the limits that go with the new input.
    const gates = [...(current.gates ?? []).filter(isForRun), ...(plan.gates ?? []).filter((gate) => !isForRun(gate))];
    return route(owning({ ...current, input, runAt: plan.runAt, gates }, input), now);
  });
  return isReplaced ? run : debounce(engine, job, key, id);
}
