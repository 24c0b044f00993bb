import { pollUntil, race, report, target, timed } from './measure.ts';

const [FEW, MANY, LOOPS] = [1000, 100_000, 10];
const ZONES = Intl.supportedValuesOf('timeZone');

const setDigest = ({ client }, user) =>
  client.schedules.set(`digest:${user}`, {
    job: 'empty',
    input: { user },
    expression: 'daily at 10:00',
    timezone: ZONES[user % ZONES.length],
  });

const addUsers = (app, from, to) =>
  race(LOOPS, (to - from) / LOOPS, (loop, round) => setDigest(app, from + round * LOOPS + loop));

/** The router's calls and units for reading, listing, disabling, deleting and making one. */
async function costOfManaging(app) {
  const { schedules } = app.client;
  await app.takeCalls();
  await schedules.get('digest:7');
  await schedules.list();
  await schedules.disable('digest:7');
  await schedules.delete('digest:7');
  await setDigest(app, 7);
  const calls = (await app.takeCalls()).filter(
    ({ caller, operation }) => caller === 'router' && /^(dynamodb|scheduler):/.test(operation),
  );
  return ['count', 'readUnits', 'writeUnits'].map((field) => calls.reduce((sum, call) => sum + call[field], 0));
}

async function readAll(list, field) {
  const all = [];
  let cursor;
  do {
    const page = await list({ limit: 1000, cursor });
    all.push(...page[field]);
    cursor = page.cursor;
  } while (cursor);
  return all;
}

export async function benchRecurring(app) {
  console.log(`${MANY} recurring jobs, each daily at 10:00 in one of ${ZONES.length} zones`);
  await addUsers(app, 0, FEW);
  const few = await costOfManaging(app);
  report('Making them through the API', `${Math.round((await timed(() => addUsers(app, FEW, MANY))) / 1000)} s`);
  const many = await costOfManaging(app);
  report(`Managing one among ${FEW}: calls; read units; write units`, few.join('; '));
  report(`Managing one among ${MANY}`, many.join('; '));
  target('  the worst ratio', Math.max(...many.map((each, index) => each / few[index])), { atMost: 1.1 });

  const listed = await readAll((page) => app.client.schedules.list({ job: 'empty', ...page }), 'schedules');
  target('Distinct names listed', new Set(listed.map(({ name }) => name)).size, { atLeast: MANY, unit: '' });

  const times = listed.map(({ nextTriggerAt }) => nextTriggerAt).toSorted();
  const at = times.find((time) => Date.parse(time) > app.now() + 60_000 && time.includes(':00:00'));
  const due = listed.filter(({ nextTriggerAt }) => nextTriggerAt === at).map(({ input }) => input.user);
  await app.advanceClock(Date.parse(at) - app.now());
  await pollUntil(
    async () => (await app.client.status()).queues.every(({ waiting, inFlight }) => waiting + inFlight === 0),
    1000,
  );
  const runs = await readAll((page) => app.client.runs.list({ name: 'empty', status: 'COMPLETED', ...page }), 'runs');
  const fired = runs.filter(({ scheduledAt }) => scheduledAt === at).map(({ input }) => input.user);
  report('Due at the next full hour; completed', `${due.length}; ${fired.length}`);
  if (String(fired.toSorted()) !== String(due.toSorted())) throw new Error('Each must run exactly once.');
}
