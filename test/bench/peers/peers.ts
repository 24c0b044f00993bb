/** Needs `redis-server` and Debian's PostgreSQL. Its packages are installed here on first use, and nowhere else. */
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { freePort, startPostgres } from '../../support/databases.ts';
import { isIdle, JOBS, LOOPS } from '../bare-loop.ts';
import { pollUntil, race, report, timed } from '../measure.ts';
import { medianOf, ROUNDS, throughHeddle, TOTAL, WRITERS } from '../processes.ts';

/** `measure` gets a function that times producers until a consumer has handled all that they sent. */
async function withBullMq(measure) {
  const [{ Queue, Worker }, { Redis }, port] = await Promise.all([import('bullmq'), import('ioredis'), freePort()]);
  const server = spawn('redis-server', ['--bind', '127.0.0.1', '--port', String(port), '--save', ''], {
    stdio: ['ignore', 'pipe', 'ignore'],
  });
  let said = '';
  server.stdout.on('data', (text) => (said += text));
  await pollUntil(() => /ready to accept/i.test(said));
  const connection = new Redis({ host: '127.0.0.1', port, maxRetriesPerRequest: null });
  let count = 0;
  try {
    return await measure(async (producers, rounds, isOrdered) => {
      const name = `queue${count++}`;
      const queue = new Queue(name, { connection });
      let done = 0;
      const addOne = async () => connection.set(name, Number(await connection.get(name)) + 1);
      const worker = new Worker(name, isOrdered ? addOne : async () => {}, {
        connection,
        concurrency: isOrdered ? 1 : 50,
      });
      worker.on('completed', () => (done += 1));
      await worker.waitUntilReady();
      const ms = await timed(() =>
        race(producers, rounds, () => queue.add('job', {})).then(() => pollUntil(() => done === producers * rounds)),
      );
      await Promise.all([worker.close(), queue.close()]);
      return ms;
    });
  } finally {
    connection.disconnect();
    server.kill();
    await once(server, 'close');
  }
}

/** It fetches in a tight loop, so that its polling interval does not count against it. An ordered batch is folded into one write. */
async function withPgBoss(measure) {
  const [{ PgBoss }, server] = await Promise.all([import('pg-boss'), startPostgres()]);
  const boss = new PgBoss({ connectionString: server.url, max: 20 });
  let count = 0;
  try {
    await boss.start();
    await server.query('CREATE TABLE process AS SELECT 0 AS total');
    return await measure(async (producers, rounds, isOrdered) => {
      const name = `queue${count++}`;
      await boss.createQueue(name);
      let done = 0;
      async function consume() {
        const jobs = await boss.fetch(name, { batchSize: 500 });
        if (jobs.length === 0) return false;
        if (isOrdered) await server.query(`UPDATE process SET total = total + ${jobs.length}`);
        await boss.complete(
          name,
          jobs.map(({ id }) => id),
        );
        return (done += jobs.length) === producers * rounds;
      }
      return timed(() => Promise.all([race(producers, rounds, () => boss.send(name, {})), pollUntil(consume)]));
    });
  } finally {
    await boss.stop();
    await server.stop();
  }
}

export async function benchPeers(app) {
  execFileSync('npm', ['ci', '--ignore-scripts', '--silent'], { cwd: import.meta.dirname, stdio: 'inherit' });
  console.log(
    `Peers, per second: ${WRITERS} writers on one record (median of 3); ${JOBS} empty jobs from ${LOOPS} producers`,
  );
  const show = (name, [updatesMs, jobsMs]) =>
    report(name, `${Math.round((TOTAL / updatesMs) * 1000)}; ${Math.round((JOBS / jobsMs) * 1000)}`);
  const both = async (run) => [
    await medianOf(3, () => run(WRITERS, ROUNDS, true)),
    await run(LOOPS, JOBS / LOOPS, false),
  ];
  show('BullMQ on Redis', await withBullMq(both));
  show('pg-boss on PostgreSQL', await withPgBoss(both));
  show('Heddle on embedded services', [
    await medianOf(3, () => throughHeddle(app, [app.client])),
    await timed(() =>
      race(LOOPS, JOBS / LOOPS, () => app.client.jobs.enqueue('empty')).then(() => pollUntil(() => isIdle(app), 250)),
    ),
  ]);
}
