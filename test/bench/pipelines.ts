import { createServer } from 'node:http';
import { closeServer, listenOnLoopback, readStream } from '../../local/loopback.ts';
import { median, range, report, target } from './measure.ts';

const FUNCTION_MEMORY_MB = 2048;

const script =
  'return payload.data.map((bill) => ({ reference: "B-" + bill.id, total: bill.amount, to: bill.customer.toUpperCase(), day: bill.at.slice(0, 10) }));';

const billOf = (id) => ({
  id,
  amount: `${id % 1000}.50`,
  currency: 'INR',
  customer: `Customer number ${id}`,
  email: `customer-${id}@example.com`,
  at: new Date(id * 1000).toISOString(),
});

export async function benchPipelines(app) {
  let [source, delivered] = ['', 0];
  const server = createServer(async (request, response) => {
    if (request.method === 'POST') delivered = JSON.parse(await readStream(request)).length;
    response.end(request.method === 'GET' ? source : '');
  });
  const url = await listenOnLoopback(server, 0);
  const { _id: id } = await app.client.pipelines.create({
    name: 'bench',
    isActive: false,
    schedule: { type: 'INTERVAL', intervalMs: 60_000 },
    dataSource: { type: 'API', url },
    transformation: { script },
    targetUrl: url,
  });

  async function execute(rows, status) {
    source = JSON.stringify(range(rows).map(billOf));
    const { runId } = await app.client.pipelines.execute(id);
    await app.waitForRun(runId, status, { timeoutMs: 300_000 });
    return app.client.pipelines.log(id, runId);
  }

  async function measure(rows) {
    await app.killFunction('pipeline-worker');
    await execute(1, 'COMPLETED');
    await app.takeCalls();
    const times = [];
    for (const _ of range(3)) times.push((await execute(rows, 'COMPLETED')).durationMs);
    if (delivered !== rows) throw new Error(`${delivered} of ${rows} rows arrived.`);
    const { peakMemoryMb } = (await app.takeCalls()).find(
      ({ caller, operation }) => caller === 'pipeline-worker' && operation === 'lambda:Invoke',
    );
    report(
      `${rows} rows, ${(source.length / 2 ** 20).toFixed(1)} MB: median of 3; peak memory`,
      `${median(times)} ms; ${peakMemoryMb} MB`,
    );
    return { ms: median(times), peakMemoryMb };
  }

  console.log('A pipeline that fetches rows from an API, reshapes each and delivers them');
  const [few, many] = [await measure(10_000), await measure(100_000)];
  target('  time for ten times the rows', many.ms / few.ms, { atMost: 10 });
  target('  memory for ten times the rows', many.peakMemoryMb / few.peakMemoryMb, { atMost: 10 });
  target("  share of the function's memory", many.peakMemoryMb / FUNCTION_MEMORY_MB, { atMost: 1 });
  const refused = await execute(300_000, 'FAILED');
  report('300000 rows are refused after', `${refused.durationMs} ms: ${refused.errorContext.error}`);
  await closeServer(server);
}
