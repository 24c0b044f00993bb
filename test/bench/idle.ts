import { PER_MILLION, priceOf, reportCost } from './cost.ts';

const MINUTES_A_MONTH = 43_200;
const SWEEPS = 10;

/** Lambda keeps at least two long polls of 20 seconds open on each queue. */
const POLLS_A_MINUTE = 6;
const PER_MONTH = { alarm: 0.1, secret: 0.4, dashboard: 3 };

export async function benchIdle(app, resources) {
  console.log('An idle month, from the template and ten sweeps');
  const countOf = (type) => resources.filter(({ Type }) => Type === `AWS::${type}`).length;
  await app.client.scripts.runSync('hello');
  await app.advanceClock(60_000);
  await app.takeCalls();
  for (let sweep = 0; sweep < SWEEPS; sweep += 1) await app.advanceClock(60_000);
  const sweeps = priceOf((await app.takeCalls()).filter(({ caller }) => caller === 'sweeper'));
  const parts = {
    sweeper:
      (Object.values(sweeps).reduce((sum, each) => sum + each) / SWEEPS + PER_MILLION.scheduler / 1e6) *
      MINUTES_A_MONTH,
    'empty polls': (countOf('Lambda::EventSourceMapping') * POLLS_A_MINUTE * MINUTES_A_MONTH * PER_MILLION.sqs) / 1e6,
    alarms: countOf('CloudWatch::Alarm') * PER_MONTH.alarm,
    secrets: countOf('SecretsManager::Secret') * PER_MONTH.secret,
  };
  // An idle app publishes no metric of its own, since it leaves out zeros.
  reportCost('  modelled cost, if the dashboard is free or left out', parts, 1, 3);
  const dashboard = countOf('CloudWatch::Dashboard') * PER_MONTH.dashboard;
  reportCost('  modelled cost, with the dashboard at list price', { ...parts, dashboard }, 1, 3);
}
