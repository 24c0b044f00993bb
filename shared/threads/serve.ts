import type { MessagePort } from 'node:worker_threads';
import type { App } from '../app/define-app.ts';
import { HeddleError } from '../errors.ts';
import { MAX_OUTPUT_BYTES } from '../runs/output.ts';
import { byteLength } from '../text.ts';
import { performAssignment } from './assignment.ts';
import type { Assignment, FromThread, ThreadResult, ToThread } from './protocol.ts';
import type { CallHost } from './reach.ts';

/** More than is ever stored, so that the cut comes after secrets are masked. */
const MAX_SENT_CHARACTERS = MAX_OUTPUT_BYTES + 64 * 1024;

/** Each copy on the way out would take the function's memory, which other runs share. */
function shorten(result: ThreadResult): ThreadResult {
  const start = (text: string): string => text.slice(0, MAX_SENT_CHARACTERS);
  if (result.status === 'FAILED') {
    const { message, stack } = result.error;
    return { ...result, error: { ...result.error, message: start(message), stack: stack && start(stack) } };
  }
  if (result.status !== 'COMPLETED' || !result.json || result.json.length <= MAX_SENT_CHARACTERS) return result;
  return { ...result, json: start(result.json), originalBytes: byteLength(result.json) };
}

/** The thread's side: takes assignments from the supervisor, one at a time. */
export function serveAssignments(app: App, port: MessagePort): void {
  const calls = new Map<number, PromiseWithResolvers<unknown>>();
  let lastCallId = 0;
  let current: AbortController | undefined;

  async function start(assignment: Assignment): Promise<void> {
    const controller = new AbortController();
    current = controller;
    // Code that an attempt left behind must not write to the next attempt's run.
    const post = (message: FromThread): void => void (current === controller && port.postMessage(message));
    const call = async (name: string, ...parameters: unknown[]): Promise<unknown> => {
      if (current !== controller)
        throw new HeddleError(409, 'ATTEMPT_ENDED', 'This attempt has ended. Await its work before returning.');
      const outcome = Promise.withResolvers<unknown>();
      calls.set(++lastCallId, outcome);
      post({ type: 'call', id: lastCallId, name, parameters } as FromThread);
      return outcome.promise;
    };
    const result = await performAssignment(app, assignment, {
      signal: controller.signal,
      post,
      call: call as CallHost,
      isBusy: () => calls.size > 0,
    });
    controller.abort(new DOMException('The attempt has ended.', 'AbortError'));
    endedWith.add(controller.signal.reason as object);
    post({ type: 'done', result: shorten(result) });
    current = undefined;
  }

  /** Aborting work that was left running rejects it, often with nobody listening. That is no crash. */
  const endedWith = new WeakSet<object>();
  process.on('unhandledRejection', (reason) => {
    if (![reason, (reason as Error | undefined)?.cause].some((each) => endedWith.has(each as object))) throw reason;
  });

  port.on('message', (message: ToThread) => {
    if (message.type === 'start') void start(message.assignment);
    else if (message.type === 'abort') current?.abort(new DOMException(message.message, message.name));
    else {
      const { id, result, failure } = message;
      if (failure)
        calls.get(id)?.reject(new HeddleError(failure.status, failure.code, failure.message, failure.details));
      else calls.get(id)?.resolve(result);
      calls.delete(id);
    }
  });
  port.postMessage({ type: 'ready' } satisfies FromThread);
}
