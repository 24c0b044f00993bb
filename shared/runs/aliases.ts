/** An alias is a caller's key that stands for a run for a while. It is claimed before the run is recorded. */
import { changeDocument, toTtl } from '../aws/versioned.ts';
import { fingerprint } from '../digest.ts';
import type { Engine } from './engine.ts';
import type { RunPlan, RunRecord } from './record.ts';
import { placeRun } from './start.ts';
import { findRun } from './store.ts';

interface Alias {
  readonly runId: string;
  readonly until: number;
}

export interface AliasClaim {
  readonly key: readonly string[];
  readonly forMs: number;
  /** A run that the key may no longer stand for. */
  readonly spentId?: string | undefined;
}

/** Places the planned run if the key is free, and otherwise gives the run that the key stands for. */
export async function placeOnce(
  engine: Engine,
  { key, forMs, spentId }: AliasClaim,
  plan: RunPlan,
  input: unknown,
): Promise<RunRecord> {
  const document = {
    table: engine.runs,
    key: { pk: `#alias#${fingerprint(key)}`, sk: 'alias' },
    label: 'this key',
    attributes: ({ until }: Alias) => ({ ttl: toTtl(until) }),
  };
  const { value } = await changeDocument<Alias, Alias>(document, (alias) =>
    alias && alias.until > Date.now() && alias.runId !== spentId
      ? alias
      : { runId: plan.id, until: Date.now() + forMs },
  );
  // Whoever claimed the key may have crashed before recording the run, so each later caller makes sure of it.
  const found = value.runId === plan.id ? undefined : await findRun(engine.runs, value.runId);
  return found ?? placeRun(engine, { ...plan, id: value.runId }, input);
}
