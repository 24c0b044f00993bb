/** The supervisor's side of a workflow's steps. Whatever must wait is left to the run's own timer. */
import { MAX_TIMEOUT_MS } from '../app/definition.ts';
import { HeddleError } from '../errors.ts';
import { enqueueJobs, planJobs, type JobStore } from '../jobs/enqueue.ts';
import { retryRun } from '../runs/control.ts';
import { heddleError } from '../runs/lifecycle.ts';
import { loadPayload, storePayload } from '../runs/payloads.ts';
import { hasEnded, type RunError, type RunRecord } from '../runs/record.ts';
import { childOf, runIdFor } from '../runs/start.ts';
import { findRun } from '../runs/store.ts';
import { quote } from '../text.ts';
import { parseMasked, type AppSecrets } from '../threads/app-secrets.ts';
import { fitError } from '../threads/failures.ts';
import type { StepCalls, StepRequest, StepState } from './protocol.ts';
import { openStepBook, type StepBook, type StepServices } from './step-book.ts';
import {
  beginAttempt,
  endAttempt,
  endStep,
  fatalSteps,
  hasStepEnded,
  reopen,
  retryAt,
  type StepRecord,
} from './step-rules.ts';

/** A step starts only if it can run to its timeout within the leg. */
const LEG_MS = MAX_TIMEOUT_MS - 90_000;

/** A job wakes its workflow when it ends. This is only in case it vanishes instead. */
const JOB_RECHECK_MS = 7 * 86_400_000;

type Asked<Type extends StepRequest['type']> = StepRequest & { readonly type: Type };

export function stepCalls(services: StepServices & JobStore & { secrets: AppSecrets }, run: RunRecord): StepCalls {
  const { engine, secrets } = services;
  const round = run.replayed?.count ?? 0;
  const legEnd = Date.now() + LEG_MS;
  let opening: Promise<StepBook> | undefined;
  const openBook = (): Promise<StepBook> => (opening ??= openStepBook(services, run.id));

  async function stateOf(book: StepBook, step: StepRecord, isReplayed = false): Promise<StepState> {
    if (step.status === 'RUNNING') return { status: 'GO', attempt: step.attempts?.at(-1)?.attempt ?? 1 };
    if (step.status === 'WAITING')
      return { status: 'WAIT', ms: step.until === undefined ? JOB_RECHECK_MS : Math.max(0, step.until - Date.now()) };
    const result = await book.resultOf(step);
    // Its secrets were read in another attempt, and must be masked in this one too.
    if (step.payloads.sealed) secrets.hide(result, await loadPayload(engine.bucket, step.payloads.result));
    return { status: 'ENDED', order: step.ended ?? 0, isReplayed, result, error: step.error };
  }

  const end = (book: StepBook, step: StepRecord, payloads: StepRecord['payloads'], error?: RunError): StepRecord =>
    endStep({ ...step, payloads: { ...step.payloads, ...payloads } }, error, book.count(), Date.now());

  async function create(book: StepBook, request: StepRequest): Promise<StepRecord> {
    const { name, type } = request;
    const [opened, now] = [book.count(), Date.now()];
    const step = { name, type, status: 'WAITING', opened, startedAt: now } as const;
    if (request.type === 'sleep') return { ...step, until: request.until ?? now + (request.ms ?? 0), payloads: {} };
    if (request.type === 'event')
      return { ...step, until: now + request.timeoutMs, payloads: { input: { value: { event: request.event } } } };
    const json =
      request.type === 'run' ? request.inputJson : JSON.stringify({ job: request.job, input: request.request.input });
    const input =
      json === undefined ? undefined : await storePayload(engine.bucket, run.id, parseMasked(json, secrets.mask));
    return { ...step, payloads: { input } };
  }

  async function awaitEvent(book: StepBook, step: StepRecord, { event }: Asked<'event'>): Promise<StepRecord> {
    const until = step.until ?? 0;
    const isOver = until <= Date.now();
    for (const [key, sent] of await book.freeEvents(isOver))
      if (sent.event === event && sent.at <= until && book.take(key))
        return end(book, { ...step, source: key }, { result: sent.payloads.data });
    return isOver ? end(book, step, { result: { value: null } }) : step;
  }

  async function awaitJob(
    book: StepBook,
    step: StepRecord,
    { job, request }: Asked<'job'>,
    isReopened: boolean,
  ): Promise<StepRecord> {
    const id = runIdFor(run.id, run.position, step.name);
    const child = await findRun(engine.runs, id);
    if (!child) {
      const planned = await planJobs(services, job, [request], () => ({ id, trigger: 'QUEUE', ...childOf(run) }));
      const followUps = [{ name: 'wakeParent', data: null }];
      await enqueueJobs(
        engine,
        planned.map((each) => ({ ...each, plan: { ...each.plan, followUps } })),
      );
    } else if (child.status === 'COMPLETED') {
      return end(
        book,
        { ...step, source: id },
        await book.keep(JSON.stringify(await loadPayload(engine.bucket, child.output))),
      );
    } else if (hasEnded(child.status)) {
      const cancelled = heddleError('CANCELLED', 'The job was cancelled.');
      if (!isReopened)
        return end(book, { ...step, source: id }, {}, child.status === 'CANCELLED' ? cancelled : child.error);
      await retryRun(engine, id);
    }
    return step.source === id ? step : { ...step, source: id };
  }

  return {
    async openStep(request) {
      const book = await openBook();
      const stored = book.get(request.name);
      if (stored && stored.type !== request.type) {
        const message = `The step ${quote(request.name)} was a ${stored.type} step when this run began. Give the new ${request.type} step another name.`;
        throw new HeddleError(409, 'STEP_CHANGED', message);
      }
      const isReopened = (stored?.fatalIn ?? round) < round;
      if (stored && hasStepEnded(stored) && !isReopened) return stateOf(book, stored, true);

      let step = stored ? (isReopened ? reopen(stored) : stored) : await create(book, request);
      const isDue = (step.until ?? 0) <= Date.now();
      if (request.type === 'event') step = await awaitEvent(book, step, request);
      else if (request.type === 'job') step = await awaitJob(book, step, request, isReopened);
      else if (isDue && request.type === 'sleep') step = end(book, step, {});
      else if (isDue && request.type === 'run') {
        if (Date.now() + request.timeoutMs > legEnd) return { status: 'WAIT', ms: 0, needsNextLeg: true };
        step = beginAttempt(step, Date.now());
      }
      return stateOf(book, step === stored ? step : await book.save(step));
    },

    async closeStep(name, outcome) {
      const book = await openBook();
      const running = book.get(name) as StepRecord;
      if ('json' in outcome)
        return stateOf(
          book,
          await book.save(end(book, endAttempt(running, undefined, Date.now()), await book.keep(outcome.json))),
        );
      const error = fitError(outcome.error, secrets.mask);
      const until = retryAt(running, outcome, outcome.policy, Date.now(), Math.random());
      const failed = { ...endAttempt(running, error, Date.now()), failures: (running.failures ?? 0) + 1 };
      return stateOf(
        book,
        await book.save(until === undefined ? end(book, failed, {}, error) : { ...failed, status: 'WAITING', until }),
      );
    },

    async failWorkflow(thrownBy) {
      const book = await openBook();
      for (const step of fatalSteps(book.all(), thrownBy)) await book.save({ ...step, fatalIn: round });
    },
  };
}
