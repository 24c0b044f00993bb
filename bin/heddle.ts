#!/usr/bin/env node
/** Imports next to nothing up front, since it must also start on a Node that is too old for the rest. */
import { spawn } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { findNode24, isNodeTooOld } from '../local/node24.ts';

const RELAUNCHED = 'HEDDLE_RELAUNCHED';

function relaunch(): void {
  console.error(`Heddle needs Node 24, and this is Node ${process.versions.node}. Relaunching on Node 24 from npm.`);
  const child = spawn(findNode24(), [fileURLToPath(import.meta.url), ...process.argv.slice(2)], {
    stdio: ['inherit', 'inherit', 'inherit', 'ipc'],
    env: { ...process.env, [RELAUNCHED]: 'true' },
  });
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const) process.on(signal, () => child.kill(signal));
  child.on('exit', (code) => process.exit(code ?? 1));
}

try {
  if (isNodeTooOld) relaunch();
  else {
    if (process.env[RELAUNCHED]) {
      delete process.env[RELAUNCHED];
      // The launcher cannot pass on a `kill -9`, but its channel closes.
      process.on('disconnect', () => process.exit(1));
      process.channel?.unref();
    }
    const { runProgram } = await import('./program.ts');
    await runProgram(process.argv);
  }
} catch (error) {
  const { name, message, stack } = error as Error;
  const isDefect = ['TypeError', 'ReferenceError', 'RangeError'].includes(name);
  console.error(isDefect ? stack : message);
  process.exit(1);
}
