import {
  CreateScheduleCommand,
  GetScheduleCommand,
  SchedulerClient,
  UpdateScheduleCommand,
} from '@aws-sdk/client-scheduler';
import { useApp } from '../support/app.ts';
import { awsConfig, nativeSchedules } from '../support/aws.ts';
import { until } from '../support/until.ts';

const app = useApp();
const HOUR = 3_600_000;

let scheduler, template;

beforeAll(async () => {
  scheduler = new SchedulerClient(awsConfig(app));
  const { GroupName, Target } = await until(async () =>
    (await nativeSchedules(app)).find(({ Name }) => Name.startsWith('nightly')),
  );
  const Input = JSON.stringify({ scriptName: 'echo', params: { text: '<aws.scheduler.scheduled-time>' } });
  template = {
    GroupName,
    ScheduleExpression: 'cron(0 0 1 1 ? 2199)',
    FlexibleTimeWindow: { Mode: 'OFF' },
    Target: { ...Target, Input },
  };
});

const create = (Name, fields) => scheduler.send(new CreateScheduleCommand({ ...template, Name, ...fields }));
const get = (Name) => scheduler.send(new GetScheduleCommand({ Name, GroupName: template.GroupName }));
const echoes = async () =>
  (await app.client.scripts.executions({ scriptName: 'echo' })).executions.map(({ input }) => input.text);
const soon = (ms) => `at(${new Date(app.now() + ms).toISOString().slice(0, 19)})`;

test.each([
  ...[
    'cron(0 9 * * * *)',
    'cron(0 9 * * ?)',
    'cron(0 9 ? * 0 *)',
    'cron(0 9 ? * FRI-MON *)',
    'cron(0 9 ? * 2#1,3#1 *)',
    'rate(30 seconds)',
    'at(2030-01-01T00:00:00Z)',
    '0 9 * * *',
  ].map((ScheduleExpression) => [{ ScheduleExpression }]),
  [{ Name: 'with:colon' }],
  [{ ScheduleExpressionTimezone: 'Mars/Olympus' }],
  [{ StartDate: new Date(0) }],
  [{ FlexibleTimeWindow: { Mode: 'FLEXIBLE' } }],
])('%j is refused as AWS would refuse it', async (fields) => {
  await expect(create('refused', fields)).rejects.toMatchObject({ name: 'ValidationException' });
});

test('a name is taken once, and an update replaces the whole schedule', async () => {
  await create('taken', { ScheduleExpressionTimezone: 'Europe/Paris', ClientToken: 'same' });
  await create('taken', { ScheduleExpressionTimezone: 'Europe/Paris', ClientToken: 'same' });
  await expect(create('taken')).rejects.toMatchObject({ name: 'ConflictException' });
  await expect(create('lost', { GroupName: 'nowhere' })).rejects.toMatchObject({ name: 'ResourceNotFoundException' });
  await scheduler.send(new UpdateScheduleCommand({ ...template, Name: 'taken' }));
  expect((await get('taken')).ScheduleExpressionTimezone).toBe('UTC');
});

test('a schedule survives a crash, fires on the real clock despite a failed hand-over, and deletes itself', async () => {
  const ScheduleExpression = soon(HOUR);
  await create('once', { ScheduleExpression, ActionAfterCompletion: 'DELETE' });
  await app.crashAndRestart();
  const fault = await app.injectFault({
    caller: 'scheduler',
    operation: 'sqs:SendMessage',
    containing: 'echo',
    effect: 'fail',
    times: 1,
  });
  await app.advanceClock(Date.parse(`${ScheduleExpression.slice(3, -1)}Z`) - app.now() - 1500);
  await until(async () => (await echoes()).length > 0);
  expect([await echoes(), await fault.hits()]).toEqual([[`${ScheduleExpression.slice(3, -1)}Z`], 1]);
  await expect(get('once')).rejects.toMatchObject({ name: 'ResourceNotFoundException' });
});

test('a firing that cannot be handed over becomes a dead letter, which a redrive runs', async () => {
  await create('doomed', { ScheduleExpression: soon(HOUR) });
  await app.injectFault({
    caller: 'scheduler',
    operation: 'sqs:SendMessage',
    containing: 'echo',
    effect: 'refuse',
    times: 1,
  });
  await app.advanceClock(HOUR);
  expect((await app.client.deadLetters.list()).messages).toMatchObject([
    { body: expect.stringMatching(/^\{"scriptName"/), reason: expect.stringContaining('Scheduler') },
  ]);
  await app.client.deadLetters.redrive();
  await until(async () => (await echoes()).length === 2);
});

test('moving the clock fires each occurrence passed', async () => {
  await create('hourly', { ScheduleExpression: 'cron(0 * * * ? *)' });
  await app.advanceClock(3 * HOUR);
  expect(await until(async () => new Set(await echoes()).size >= 5 && echoes())).toHaveLength(5);
});
