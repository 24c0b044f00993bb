import { setTimeout as sleep } from 'node:timers/promises';
import { createClient } from '../../shared/index.ts';
import { bareLoop, isIdle, jobCalls, JOBS, LOOPS, takeJobCalls, total } from './bare-loop.ts';
import { reportCostPerMillion } from './cost.ts';
import { pollUntil, race, range, report, target, timed } from './measure.ts';

export async function benchJobs(app) {
  console.log(`${JOBS} empty jobs, from enqueue to completion`);
  const rate = (ms) => `${Math.round(ms)} ms, ${Math.round((JOBS / ms) * 1000)} jobs/s`;
  const bare = await bareLoop(app);
  report(`Bare SDK loop, ${LOOPS} producers and ${LOOPS} consumers`, rate(bare));

  const clients = range(LOOPS).map(() => createClient({ url: app.url, apiKey: app.apiKey }));
  const ways = {
    [`${LOOPS} producers awaiting each enqueue, on one client`]: () =>
      race(LOOPS, JOBS / LOOPS, () => app.client.jobs.enqueue('empty')),
    [`${LOOPS} producers, a request per job`]: () =>
      race(LOOPS, JOBS / LOOPS, (loop) => clients[loop].jobs.enqueue('empty')),
    'in bulk': () =>
      app.client.jobs.enqueueBatch(
        'empty',
        range(JOBS).map(() => ({})),
      ),
  };
  for (const [index, [way, enqueue]] of Object.entries(ways).entries()) {
    await app.takeCalls();
    const ms = await timed(() => enqueue().then(() => pollUntil(() => isIdle(app), 250)));
    const all = await app.takeCalls();
    const calls = jobCalls(all);
    const { completed } = (await app.client.jobs.get('empty')).counts;
    if (completed !== JOBS * (index + 1)) throw new Error(`Only ${completed} jobs completed.`);
    report(`Heddle, ${way}`, rate(ms));
    target('  rate against the bare loop', bare / ms, { atLeast: 0.5 });
    report(
      '  SQS and DynamoDB calls; read units, per job',
      `${(total(calls, 'count') / JOBS).toFixed(2)}; ${(total(calls, 'readUnits') / JOBS).toFixed(2)}`,
    );
    target('  write units per job, indexes included', Number((total(calls, 'writeUnits') / JOBS).toFixed(2)), {
      atMost: 6,
      unit: '',
    });
    reportCostPerMillion(all, JOBS, 7);
  }
}

export async function benchDelays(app) {
  console.log('How late 20 jobs with delays from 1 to 2.9 seconds start on an idle system');
  const lateness = await Promise.all(
    range(20).map(async (index) => {
      const { runId } = await app.client.jobs.enqueue('empty', {}, { delayMs: 1000 + index * 100 });
      await sleep(5000);
      const { runAt, startedAt } = await app.waitForRun(runId, 'COMPLETED');
      return (Date.parse(startedAt) - Date.parse(runAt)) / 1000;
    }),
  );
  target('The earliest', Math.min(...lateness), { atLeast: 0, unit: ' s' });
  target('The latest', Math.max(...lateness), { atMost: 2, unit: ' s' });
}

const SAMPLE = 500;

/** Fills a paused lane, lets about 500 jobs through, and pauses it again. */
async function costInLane(app, name, waiters) {
  const { jobs } = app.client;
  await jobs.pause(name);
  await jobs.enqueueBatch(
    name,
    range(SAMPLE - 1).map(() => ({})),
  );
  const { runId } = await jobs.enqueue(name);
  await jobs.enqueueBatch(
    name,
    range(waiters - SAMPLE).map(() => ({})),
  );
  await app.takeCalls();
  await jobs.resume(name);
  await pollUntil(async () => (await app.client.runs.get(runId)).status === 'COMPLETED', 250);
  await jobs.pause(name);
  await pollUntil(() => isIdle(app), 100);
  const calls = (await takeJobCalls(app)).filter(({ caller }) => caller === 'job-worker');
  const { completed } = (await jobs.get(name)).counts;
  return ['count', 'readUnits', 'writeUnits'].map((field) => total(calls, field) / completed);
}

export async function benchLanes(app) {
  console.log("The worker's cost per job in a lane with a concurrency of 10: calls; read units; write units");
  const [short, long] = [await costInLane(app, 'short', 1000), await costInLane(app, 'long', 10_000)];
  report('1,000 waiters', short.map((each) => each.toFixed(1)).join('; '));
  report('10,000 waiters', long.map((each) => each.toFixed(1)).join('; '));
  // Racing workers repeat a varying share of their work, so two runs never match exactly.
  target('  the worst ratio', Math.max(...long.map((each, index) => each / short[index])), { atMost: 1.1 });
}
