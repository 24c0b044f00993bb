import { createServer } from 'node:http';
import { Client } from '@upstash/qstash';
import { closeServer, listenOnLoopback, readStream } from '../../local/loopback.ts';
import { bareLoop, isIdle, JOBS, jobCalls, LOOPS, total } from './bare-loop.ts';
import { reportCostPerMillion } from './cost.ts';
import { percentile, pollUntil, race, range, report, target, timed } from './measure.ts';

const BATCH = 100;

export async function benchDeliveries(app) {
  console.log(`${JOBS} publishes through the official QStash client, delivered to a local receiver`);
  const latencies = new Map();
  const receiver = createServer(async (request, response) => {
    const sentAt = Number(await readStream(request));
    latencies.set(request.headers['upstash-message-id'], performance.now() - sentAt);
    response.end();
  });
  const url = await listenOnLoopback(receiver, 0);
  const qstash = new Client({ baseUrl: app.qstashUrl, token: app.apiKey, devMode: false });
  const message = () => ({ url, body: String(performance.now()) });
  const rate = (ms) => `${Math.round(ms)} ms, ${Math.round((JOBS / ms) * 1000)} a second`;
  const reportLatency = (label) =>
    report(
      label,
      [0.5, 0.99].map((share) => `${Math.round(percentile([...latencies.values()], share))} ms`).join('; '),
    );

  const bare = await bareLoop(app, async (body) => (await fetch(url, { method: 'POST', body })).text());
  report(`Bare SDK loop and one fetch, ${LOOPS} producers and ${LOOPS} consumers`, rate(bare));
  const ways = {
    [`${LOOPS} producers, a request per message`]: () => race(LOOPS, JOBS / LOOPS, () => qstash.publish(message())),
    [`in batches of ${BATCH}`]: () => race(1, JOBS / BATCH, () => qstash.batch(range(BATCH).map(message))),
  };
  for (const [way, publish] of Object.entries(ways)) {
    latencies.clear();
    await app.takeCalls();
    const ms = await timed(() =>
      publish().then(() => pollUntil(async () => latencies.size === JOBS && (await isIdle(app)))),
    );
    const all = await app.takeCalls();
    const calls = jobCalls(all);
    report(`Heddle, ${way}`, rate(ms));
    target('  rate against the bare loop', bare / ms, { atLeast: 0.5 });
    report(
      '  calls; read units; write units, per message',
      ['count', 'readUnits', 'writeUnits'].map((field) => (total(calls, field) / JOBS).toFixed(2)).join('; '),
    );
    reportCostPerMillion(all, JOBS, 7);
    reportLatency('  publish to delivery: median; 99th percentile');
  }

  latencies.clear();
  await race(1, 200, async (_, round) => {
    await qstash.publish(message());
    await pollUntil(() => latencies.size > round, 5);
  });
  reportLatency('200 messages one at a time: median; 99th percentile');
  await closeServer(receiver);
}
