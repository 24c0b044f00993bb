import { isIdle, takeJobCalls, total } from './bare-loop.ts';
import { pollUntil, report, target } from './measure.ts';

async function costOf(app, count, sleeps) {
  await app.takeCalls();
  const { runId } = await app.client.workflows.start('steps', { count, sleeps });
  await app.waitForRun(runId, 'COMPLETED', { timeoutMs: 300_000 });
  await pollUntil(() => isIdle(app));
  const calls = (await takeJobCalls(app)).filter(({ caller }) => caller === 'job-worker');
  return ['count', 'readUnits', 'writeUnits'].map((field) => total(calls, field) / count);
}

/** A read unit costs a fifth of a write unit. */
const inWriteUnits = ([, reads, writes]) => writes + reads / 5;

export async function benchWorkflows(app) {
  console.log("The worker's cost per step of a workflow: calls; read units; write units");
  for (const sleeps of [false, true]) {
    const [few, many] = [await costOf(app, 10, sleeps), await costOf(app, 100, sleeps)];
    const label = sleeps ? 'steps, every other one a sleep' : 'steps in a row';
    report(`10 ${label}`, few.map((each) => each.toFixed(2)).join('; '));
    report(`100 ${label}`, many.map((each) => each.toFixed(2)).join('; '));
    target('  the price of a step at 100, against 10', inWriteUnits(many) / inWriteUnits(few), { atMost: 1.1 });
  }
}
