import { availableParallelism, cpus } from 'node:os';
import { startApp } from '../../local/testing.ts';
import { benchColdStart } from './cold-start.ts';
import { benchDeliveries } from './deliveries.ts';
import { benchIdle } from './idle.ts';
import { benchDelays, benchJobs, benchLanes } from './jobs.ts';
import { report, timed } from './measure.ts';
import { benchPeers } from './peers/peers.ts';
import { benchPipelines } from './pipelines.ts';
import { benchProcesses } from './processes.ts';
import { benchRecurring } from './recurring.ts';
import { benchRunReads } from './run-reads.ts';
import { BENCH_SECRET, benchWebhooks } from './webhooks.ts';
import { benchWorkflows } from './workflows.ts';

const BENCHMARKS = {
  processes: benchProcesses,
  'cold-start': benchColdStart,
  'run-reads': benchRunReads,
  jobs: benchJobs,
  delays: benchDelays,
  lanes: benchLanes,
  deliveries: benchDeliveries,
  webhooks: benchWebhooks,
  workflows: benchWorkflows,
  pipelines: benchPipelines,
  idle: benchIdle,
  recurring: benchRecurring,
  peers: benchPeers,
};

/** One is slow, and the other needs servers. */
const ONLY_WHEN_NAMED = ['recurring', 'peers'];

const chosen =
  process.argv.length > 2
    ? process.argv.slice(2)
    : Object.keys(BENCHMARKS).filter((name) => !ONLY_WHEN_NAMED.includes(name));
if (!chosen.every((name) => Object.hasOwn(BENCHMARKS, name)))
  throw new Error(`Choose from: ${Object.keys(BENCHMARKS).join(', ')}`);

console.log(
  `Embedded services, not AWS. Node ${process.versions.node}, ${availableParallelism()} cores of ${cpus()[0].model}.`,
);
for (const name of chosen) {
  let app;
  const resources = [];
  const editTemplate = ({ Resources }) => resources.push(...Object.values(Resources));
  const startMs = await timed(
    async () => (app = await startApp({ appFile: 'test/bench/bench.app.ts', secrets: { BENCH_SECRET }, editTemplate })),
  );
  console.log();
  await Promise.resolve(BENCHMARKS[name](app, resources)).finally(() => app.stop());
  report('Synthesis and start of a fresh local runtime for this', `${Math.round(startMs)} ms`);
}
