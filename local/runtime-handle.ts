import { fork } from 'node:child_process';
import { sourceFile } from '../lib/package-files.ts';
import type { ControlReply, ControlRequest, Controls } from './controlled-runtime.ts';
import { findNode24 } from './node24.ts';

export interface RuntimeHandle {
  call<Name extends keyof Controls>(
    name: Name,
    ...parameters: Parameters<Controls[Name]>
  ): Promise<Awaited<ReturnType<Controls[Name]>>>;
  /** `kill -9`. */
  kill(): Promise<void>;
}

/** Runs the runtime in its own process, out of reach of a test runner's module mocks and fake timers. */
export function forkRuntime(log: (line: string) => void): RuntimeHandle {
  const child = fork(sourceFile('local/controlled-runtime'), {
    execPath: findNode24(),
    execArgv: [],
    stdio: ['ignore', 2, 2, 'ipc'],
  });
  const pending = new Map<number, { resolve(result: never): void; reject(error: Error): void }>();
  let lastId = 0;
  child.on('message', (reply: ControlReply) => {
    if ('log' in reply) return log(reply.log);
    if (reply.error === undefined) pending.get(reply.id)?.resolve(reply.result as never);
    else pending.get(reply.id)?.reject(new Error(reply.error));
    pending.delete(reply.id);
  });
  const exited = new Promise<void>((resolve) => {
    child.once('exit', () => {
      for (const { reject } of pending.values()) reject(new Error('The local runtime has stopped.'));
      resolve();
    });
  });
  return {
    call: (name, ...parameters) =>
      new Promise((resolve, reject) => {
        pending.set(++lastId, { resolve, reject });
        child.send({ id: lastId, name, parameters } satisfies ControlRequest, (error) => error && reject(error));
      }),
    kill() {
      child.kill('SIGKILL');
      return exited;
    },
  };
}
