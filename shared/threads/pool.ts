import { createInterface } from 'node:readline';
import { Worker } from 'node:worker_threads';
import type { FromThread, ToThread } from './protocol.ts';

/** A thread takes tens of milliseconds to start, so short attempts do better to wait this long for a warm one. */
const PATIENCE_MS = 15;

/** A thread that is stuck in a native call cannot be ended until the call returns. */
const TERMINATION_WAIT_MS = 1000;

export type ThreadEvent = FromThread | { readonly type: 'crash'; readonly error: unknown };

export interface Thread {
  post(message: ToThread): void;
  /** Hands it back for another attempt. */
  release(): void;
  destroy(): Promise<void>;
}

export interface ThreadPool {
  /** Gives a thread whose events go to `listener`. It may still be loading; what is posted waits for that. */
  acquire(listener: (event: ThreadEvent) => void): Promise<Thread>;
}

interface Slot {
  readonly worker: Worker;
  listener: ((event: ThreadEvent) => void) | undefined;
}

/** `print` gets each line that the app's code writes to the console. */
export function createThreadPool(file: URL, print: (line: string) => void): ThreadPool {
  const slots = new Set<Slot>();
  const waiting: ((slot: Slot) => void)[] = [];

  function start(): Slot {
    const worker = new Worker(file, { stdout: true, stderr: true, execArgv: ['--enable-source-maps'] });
    const slot: Slot = { worker, listener: undefined };
    const crash = (error: unknown): void => {
      if (!slots.delete(slot)) return;
      if (slot.listener) slot.listener({ type: 'crash', error });
      else print(`Code that an ended attempt left running has crashed: ${String(error)}`);
    };
    slots.add(slot);
    worker.on('message', (message: FromThread) => slot.listener?.(message));
    worker.on('error', crash);
    worker.on('exit', (code) => crash(new Error(`The code called process.exit(${code}). Return or throw instead.`)));
    for (const input of [worker.stdout, worker.stderr]) createInterface({ input }).on('line', print);
    return slot;
  }

  function lend(slot: Slot, listener: (event: ThreadEvent) => void): Thread {
    slot.listener = listener;
    return {
      post: (message) => slot.worker.postMessage(message),
      release() {
        slot.listener = undefined;
        if (slots.has(slot)) waiting.shift()?.(slot);
      },
      async destroy() {
        slot.listener = undefined;
        slots.delete(slot);
        await Promise.race([
          slot.worker.terminate(),
          new Promise((resolve) => setTimeout(resolve, TERMINATION_WAIT_MS).unref()),
        ]);
      },
    };
  }

  return {
    acquire: (listener) =>
      new Promise((resolve) => {
        const idle = [...slots].find((slot) => !slot.listener);
        if (idle || slots.size === 0) return resolve(lend(idle ?? start(), listener));
        const take = (slot: Slot): void => {
          clearTimeout(timer);
          resolve(lend(slot, listener));
        };
        const timer = setTimeout(
          () => waiting.splice(waiting.indexOf(take), 1)[0]?.(start()),
          PATIENCE_MS * (waiting.length + 1),
        );
        waiting.push(take);
      }),
  };
}
