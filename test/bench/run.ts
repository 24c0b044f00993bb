import { availableParallelism, cpus } from 'node:os';
import { startApp } from '../../local/testing.ts';
import { benchColdStart } from './cold-start.ts';
import { report, timed } from './measure.ts';
import { benchProcesses } from './processes.ts';
import { benchRunReads } from './run-reads.ts';

const BENCHMARKS = { processes: benchProcesses, 'cold-start': benchColdStart, 'run-reads': benchRunReads };

const chosen = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(BENCHMARKS);
if (!chosen.every((name) => Object.hasOwn(BENCHMARKS, name)))
  throw new Error(`Choose from: ${Object.keys(BENCHMARKS).join(', ')}`);

console.log(
  `Embedded services, not AWS. Node ${process.versions.node}, ${availableParallelism()} cores of ${cpus()[0].model}.`,
);
let app;
report(
  'Synthesis and start of the local runtime',
  `${Math.round(await timed(async () => (app = await startApp({ appFile: 'examples/heddle.app.ts' }))))} ms`,
);
try {
  for (const name of chosen) {
    console.log();
    await BENCHMARKS[name](app);
  }
} finally {
  await app.stop();
}
