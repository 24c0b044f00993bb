/** The `step` that a workflow's code is given. */
import { AsyncLocalStorage } from 'node:async_hooks';
import * as z from 'zod';
import type { Action } from '../actions/actions.ts';
import type { ActionCall } from '../actions/perform.ts';
import { describeAction, runAction } from '../actions/prepare.ts';
import { definitionFields, type DeclaredInput, type RetryOptions, type Schema } from '../app/definition.ts';
import { fingerprint } from '../digest.ts';
import { HeddleError } from '../errors.ts';
import { instant, label } from '../input/fields.ts';
import { toJson } from '../input/json.ts';
import { invalidInput, validate } from '../input/validate.ts';
import type { EnqueueOptions, EnqueueParameters } from '../jobs/options.ts';
import type { CheckedRequest } from '../jobs/schemas.ts';
import { delayMs, MAX_DELAY_MS } from '../runs/timing.ts';
import { byteLength, quote } from '../text.ts';
import type { RunContext } from '../threads/context.ts';
import { isPermanent, retryAfterOf, toRunError } from '../threads/failures.ts';
import { toJsonText } from '../threads/reporter.ts';
import { withTimeout } from '../threads/with-timeout.ts';
import type { StepOutcome } from './protocol.ts';
import type { Replay } from './replay.ts';
import { eventKey, MAX_STEP_TIMEOUT_MS } from './schemas.ts';

const MAX_RESULT_BYTES = 1024 * 1024;

/** A value after a trip through JSON, which is how a step's result always comes back. */
export type Stored<Value> = Value extends Date
  ? string
  : Value extends object
    ? { [Key in keyof Value]: Stored<Value[Key]> }
    : Value;

export interface StepOptions extends RetryOptions {
  /** @default 3 */
  readonly maxRetries?: number;
  /**
   * For one attempt; ten minutes at most.
   * @default 60000
   */
  readonly timeoutMs?: number;
}

export interface StepContext<Input = undefined> {
  readonly input: Input;
  /** From 1. */
  readonly attempt: number;
  readonly signal: AbortSignal;
  /** The same on every attempt of this step, and for no other. Pass it to services that take one. */
  readonly idempotencyKey: string;
}

export type JobStepOptions = Omit<EnqueueOptions, 'deduplicationKey' | 'deduplicationWindowMs' | 'debounceKey'>;

type JobReference =
  | string
  | {
      readonly kind: 'job';
      readonly name: string;
      readonly input?: Schema | undefined;
      run(...parameters: never[]): unknown;
    };

/** Each step needs a name that stays the same. One that is used again, as in a loop, is numbered. */
export interface Step {
  /** Does something once, with retries of its own. `input` is recorded with the step, and handed to the function. */
  run<Result, Input = undefined>(
    name: string,
    work: ((step: StepContext<Input>) => Result) | Action<Result>,
    options?: StepOptions & { readonly input?: Input },
  ): Promise<Stored<Awaited<Result>>>;
  /** Up to a year. Nothing runs meanwhile. */
  sleep(name: string, ms: number): Promise<void>;
  sleepUntil(name: string, time: Date | string | number): Promise<void>;
  /** Gives the data of the oldest such event that no step has taken, or `null` after the timeout. */
  waitForEvent<Data = unknown>(
    name: string,
    options: { readonly event: string; readonly timeoutMs: number },
  ): Promise<Data | null>;
  /** Runs a job as a child, with its own retries and limits, and gives its result. */
  job<Given extends JobReference>(
    name: string,
    job: Given,
    ...parameters: EnqueueParameters<Given extends string ? unknown : DeclaredInput<Given>, JobStepOptions>
  ): Promise<Given extends { run(...parameters: never[]): infer Result } ? Stored<Awaited<Result>> : unknown>;
}

export interface StepMeans {
  readonly replay: Replay;
  readonly defaults: StepOptions;
  readonly ctx: RunContext;
  act(call: ActionCall): Promise<unknown>;
  checkJob(job: JobReference, item: EnqueueOptions & { input: unknown }): Promise<CheckedRequest>;
}

const { maxRetries, backoff, backoffMs } = definitionFields;

export const stepOptionFields = {
  maxRetries,
  backoff,
  backoffMs,
  timeoutMs: z.int().min(1).max(MAX_STEP_TIMEOUT_MS).optional(),
};

const insideStep = new AsyncLocalStorage<string>();

function fitted(what: string, value: unknown): string | undefined {
  const json = toJsonText(value);
  if (byteLength(json ?? '') <= MAX_RESULT_BYTES) return json;
  throw new HeddleError(
    413,
    'PAYLOAD_TOO_LARGE',
    `A step's ${what} may take ${MAX_RESULT_BYTES} bytes. Store it elsewhere, and pass a reference.`,
  );
}

export function createStep({ replay, defaults, ctx, act, checkJob }: StepMeans): Step {
  const uses = new Map<string, number>();

  function named(given: string): string {
    const outer = insideStep.getStore();
    // It would wait for a leg that cannot end while the outer step runs.
    if (outer !== undefined)
      throw new HeddleError(
        400,
        'NESTED_STEP',
        `A step cannot start inside the step ${quote(outer)}. Move it after that one.`,
      );
    const { name } = validate(z.object({ name: label.regex(/^(?!.* #\d+$)/, 'must not end in " #" and a number') }), {
      name: given,
    });
    uses.set(name, (uses.get(name) ?? 0) + 1);
    return uses.get(name) === 1 ? name : `${name} #${uses.get(name)}`;
  }

  function run(
    given: string,
    work: ((step: StepContext<unknown>) => unknown) | Action,
    { input, ...options }: StepOptions & { input?: unknown } = {},
  ): Promise<unknown> {
    if (typeof work !== 'function' && work?.kind !== 'action')
      throw invalidInput([
        { path: [given], message: 'needs a function or an action; pass () => work(), not its result' },
      ]);
    const name = named(given);
    const settings = validate(z.strictObject(stepOptionFields), options);
    const { timeoutMs = defaults.timeoutMs ?? 60_000 } = settings;
    const policy = {
      timeoutMs,
      maxRetries: settings.maxRetries ?? defaults.maxRetries ?? 3,
      backoff: settings.backoff ?? defaults.backoff ?? 'exponential',
      backoffMs: settings.backoffMs ?? defaults.backoffMs ?? 1000,
    };
    const idempotencyKey = fingerprint([ctx.runId, name]);
    const call = (attempt: number, signal: AbortSignal): unknown =>
      typeof work === 'function'
        ? work({ input, attempt, signal, idempotencyKey })
        : runAction(work, { idempotencyKey, timeoutMs, readSecret: ctx.secrets.get, perform: act });

    async function attemptOnce(attempt: number): Promise<StepOutcome> {
      let hasRun = false;
      try {
        const result = await withTimeout('The step', timeoutMs, ctx.signal, (signal) =>
          insideStep.run(name, call, attempt, signal),
        );
        hasRun = true;
        return { json: fitted('result', result) };
      } catch (error) {
        // The run was stopped, which says nothing of the step.
        if (ctx.signal.aborted) throw error;
        return {
          error: toRunError(error),
          isFinal: hasRun || isPermanent(error),
          retryAfterMs: retryAfterOf(error),
          policy,
        };
      }
    }
    const inputJson = fitted('input', typeof work === 'function' ? input : describeAction(work));
    return replay.step({ type: 'run', name, inputJson, timeoutMs }, attemptOnce);
  }

  const step = {
    run,
    sleep: (name: string, ms: number) =>
      replay.step({ type: 'sleep', name: named(name), ms: Math.ceil(validate(z.object({ ms: delayMs }), { ms }).ms) }),
    sleepUntil(name: string, given: unknown) {
      const until = Date.parse(validate(z.object({ time: instant }), { time: toJson(given) }).time);
      if (until - Date.now() > MAX_DELAY_MS)
        throw invalidInput([{ path: ['time'], message: 'must be a year from now at most' }]);
      return replay.step({ type: 'sleep', name: named(name), until });
    },
    waitForEvent: (name: string, options: unknown) =>
      replay.step({
        type: 'event',
        name: named(name),
        ...validate(z.strictObject({ event: eventKey, timeoutMs: delayMs }), options),
      }),
    job(given: string, job: JobReference, input: unknown, options: EnqueueOptions = {}) {
      const name = named(given);
      const shared = (['deduplicationKey', 'debounceKey'] as const).find((key) => options[key] !== undefined);
      if (shared)
        throw invalidInput([{ path: [shared], message: 'cannot be used in a step, which already runs its job once' }]);
      return replay.step(
        checkJob(job, { ...options, input }).then((request) => ({
          type: 'job',
          name,
          job: typeof job === 'string' ? job : job.name,
          request,
        })),
      );
    },
  };
  return step as Step;
}
