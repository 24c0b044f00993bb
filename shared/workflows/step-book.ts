import { changeDocument, type Versioned } from '../aws/versioned.ts';
import { fingerprint } from '../digest.ts';
import { HeddleError } from '../errors.ts';
import { retry } from '../retry.ts';
import type { Engine } from '../runs/engine.ts';
import { partDocument, readParts } from '../runs/parts.ts';
import { loadPayload, storePayload } from '../runs/payloads.ts';
import type { Payload } from '../runs/record.ts';
import { parseMasked } from '../threads/app-secrets.ts';
import type { Vault } from '../vault.ts';
import { hasStepEnded, type StepRecord } from './step-rules.ts';

const MAX_STEPS = 1000;

/** A step's work is done and may not be free to do again, so saving it outlasts an ordinary outage. */
const PERSIST_FOR_MS = 60_000;

/** A run's parts sort as its payload, its steps, and then the events that were sent to it. */
export const PAYLOAD_KEY = 'payload';
const STEP_PREFIX = 'step#';
export const EVENT_PREFIX = 'told#';

export interface StoredEvent {
  readonly event: string;
  readonly at: number;
  readonly position: string;
  readonly payloads: { readonly data: Payload };
}

export interface StepServices {
  readonly engine: Engine;
  readonly vault: Vault;
  readonly secrets: { mask(text: string): string };
}

/** One attempt's view of its run's steps, which are read once. */
export interface StepBook {
  get(name: string): StepRecord | undefined;
  all(): StepRecord[];
  /** The next number in the order of openings and endings. */
  count(): number;
  /** Gives what is stored afterwards. An ending that somebody else has stored meanwhile stands. */
  save(step: StepRecord): Promise<StepRecord>;
  /** Those that no step has taken, oldest first, by their keys. */
  freeEvents(isFresh: boolean): Promise<[string, StoredEvent][]>;
  take(eventKey: string): boolean;
  keep(json: string | undefined): Promise<Pick<StepRecord['payloads'], 'result' | 'sealed'>>;
  resultOf(step: StepRecord): Promise<unknown>;
}

export const stepsIn = (parts: ReadonlyMap<string, Versioned<unknown>>): StepRecord[] =>
  [...parts].flatMap(([key, { value }]) => (key.startsWith(STEP_PREFIX) ? [value as StepRecord] : []));

export async function openStepBook({ engine, vault, secrets }: StepServices, runId: string): Promise<StepBook> {
  const parts = await readParts<StepRecord | StoredEvent>(engine.runs, runId, STEP_PREFIX);
  const keyOf = (name: string): string => STEP_PREFIX + fingerprint(name);
  const taken = new Set(stepsIn(parts).map(({ source }) => source));
  const names = new Set(stepsIn(parts).map(({ name }) => name));
  const owner = `steps of ${runId}`;
  let count = Math.max(0, ...stepsIn(parts).flatMap(({ opened, ended = 0 }) => [opened, ended]));
  const persistently = <Result>(call: () => Promise<Result>): Promise<Result> =>
    retry(call, { forMs: PERSIST_FOR_MS, firstDelayMs: 100, maxDelayMs: 2000, when: () => true });

  return {
    get: (name) => parts.get(keyOf(name))?.value as StepRecord | undefined,
    all: () => stepsIn(parts),
    count: () => ++count,
    async save(step) {
      if (names.add(step.name).size > MAX_STEPS)
        throw new HeddleError(
          400,
          'TOO_MANY_STEPS',
          `A workflow may have ${MAX_STEPS} steps. Do more in each, or hand the work to jobs.`,
        );
      const key = keyOf(step.name);
      const known = (parts.get(key) ?? { value: undefined, revision: undefined }) as Versioned<StepRecord | undefined>;
      const change = (current: StepRecord | undefined): StepRecord =>
        current && current !== known.value && hasStepEnded(current) && current.ended !== known.value?.ended
          ? current
          : step;
      const stored = await persistently(() =>
        changeDocument(partDocument<StepRecord>(engine.runs, runId, key), change, known),
      );
      parts.set(key, stored);
      return stored.value;
    },
    async freeEvents(isFresh) {
      if (isFresh)
        for (const [key, part] of await readParts<StoredEvent>(engine.runs, runId, EVENT_PREFIX)) parts.set(key, part);
      return [...parts]
        .flatMap(([key, { value }]): [string, StoredEvent][] =>
          key.startsWith(EVENT_PREFIX) && !taken.has(key) ? [[key, value as StoredEvent]] : [],
        )
        .toSorted(([, a], [, b]) => (a.position < b.position ? -1 : 1));
    },
    take: (key) => !taken.has(key) && Boolean(taken.add(key)),
    async keep(json) {
      if (json === undefined) return {};
      const store = (value: unknown): Promise<Payload> => persistently(() => storePayload(engine.bucket, runId, value));
      const sealed = secrets.mask(json) === json ? undefined : await store(await vault.seal(owner, JSON.parse(json)));
      return { result: await store(parseMasked(json, secrets.mask)), sealed };
    },
    async resultOf({ payloads: { result, sealed } }) {
      const value = await loadPayload(engine.bucket, sealed ?? result);
      return sealed ? vault.open(owner, value as string) : value;
    },
  };
}
