import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import {
  ConflictException,
  ResourceNotFoundException,
  Scheduler,
  ValidationException,
} from '@aws-sdk/client-scheduler';
import { arnOf, nameIn } from '../../local/account.ts';
import { serveAws } from '../../local/aws/endpoint.ts';
import { createGateway } from '../../local/aws/gateway.ts';
import { errorReply, jsonOf, jsonReply } from '../../local/aws/service.ts';
import { clockOffset, setClockOffset } from '../../local/clock.ts';
import { createFaultTable } from '../../local/faults.ts';
import { closeServer, listenOnLoopback } from '../../local/loopback.ts';
import { createMeter } from '../../local/meter.ts';
import { createScheduler } from '../../local/services/scheduler/service.ts';
import { openState } from '../../local/state.ts';
import { readDeployment } from '../../local/template.ts';
import { until } from '../support/until.ts';

const [MINUTE, HOUR, DAY] = [60_000, 3_600_000, 86_400_000];
const queue = (name) => arnOf('sqs', name);
const lambda = (name) => arnOf('lambda', `function:${name}`);
const role = (name) => `arn:aws:iam::000000000000:role/${name}`;
const allow = (Action, Resource, Condition) => ({ Effect: 'Allow', Action, Resource, Condition });
const trusting = (Service, Condition) => ({
  Type: 'AWS::IAM::Role',
  Properties: {
    AssumeRolePolicyDocument: {
      Statement: [{ ...allow('sts:AssumeRole', undefined, Condition), Principal: { Service } }],
    },
  },
});

const RESOURCES = {
  Group: { Type: 'AWS::Scheduler::ScheduleGroup' },
  Plain: { Type: 'AWS::SQS::Queue', Properties: { FifoQueue: true } },
  Sweeper: { Type: 'AWS::Lambda::Function' },
  Role: trusting('scheduler.amazonaws.com', { StringEquals: { 'aws:SourceAccount': { Ref: 'AWS::AccountId' } } }),
  ForeignRole: trusting('scheduler.amazonaws.com', { StringEquals: { 'aws:SourceAccount': '111111111111' } }),
  LambdaRole: trusting('lambda.amazonaws.com'),
  Policy: {
    Type: 'AWS::IAM::Policy',
    Properties: {
      Roles: [{ Ref: 'Role' }],
      PolicyDocument: {
        Statement: [
          allow('sqs:SendMessage', ['Work', 'Ordered.fifo', 'Dead', 'Gone'].map(queue)),
          allow('lambda:InvokeFunction', ['Sweeper', 'Gone'].map(lambda)),
        ],
      },
    },
  },
};

const TARGET = { Arn: queue('Work'), RoleArn: role('Role'), Input: '<aws.scheduler.scheduled-time>' };
const BASE = { GroupName: 'Group', ScheduleExpression: 'cron(0 * * * ? *)', FlexibleTimeWindow: { Mode: 'OFF' } };
const DeadLetterConfig = { Arn: queue('Dead') };

let directory, sent, invoked, logged, rig;

/** Takes the place of SQS, and keeps what it is sent. */
const recordingSqs = {
  parse(request) {
    const input = jsonOf(request);
    const name = nameIn(input.QueueUrl);
    const run = async () =>
      name === 'Gone'
        ? errorReply(400, 'QueueDoesNotExist', 'No such queue.')
        : jsonReply({ n: sent.push({ name, ...input }) });
    return { operation: 'sqs:SendMessage', needs: [{ action: 'sqs:SendMessage', resource: queue(name) }], run };
  },
};

async function open() {
  const [state, faults, principals] = [openState(join(directory, 'data')), createFaultTable(), new Map()];
  const log = (line) => logged.push(line);
  const services = new Map([['sqs', recordingSqs]]);
  const gateway = createGateway({ services, faults, meter: createMeter(), log });
  const service = createScheduler({ state, gateway, log, invoke: (arn, event) => invoked.push([nameIn(arn), event]) });
  services.set('scheduler', service);
  const server = createServer(serveAws(gateway, (keyId) => principals.get(keyId)));
  const endpoint = await listenOnLoopback(server, 0);
  const clientFor = (accessKeyId) =>
    new Scheduler({ endpoint, region: 'us-east-1', credentials: { accessKeyId, secretAccessKey: 'any' } });
  rig = {
    service,
    faults,
    client: clientFor('local'),
    clientWith(statements) {
      principals.set('caller', { name: 'caller', statements });
      return clientFor('caller');
    },
    provision(Resources) {
      writeFileSync(join(directory, 'test.template.json'), JSON.stringify({ Resources }));
      return service.provision(readDeployment(directory, { url: endpoint, awsEndpoint: endpoint }));
    },
    async close() {
      await Promise.all([service.stop(), closeServer(server)]);
      state.close();
    },
  };
  await rig.provision(RESOURCES);
  service.start();
}

const moveClock = (ms) => setClockOffset(clockOffset() + ms);
const setClock = (time) => moveClock(Date.parse(time) - Date.now());
function advance(ms) {
  moveClock(ms);
  return rig.service.catchUp();
}
async function reopen(downtimeMs = 0) {
  await rig.close();
  moveClock(downtimeMs);
  await open();
}

const input = (Name, { Target, ...fields } = {}) => ({ ...BASE, Name, ...fields, Target: { ...TARGET, ...Target } });
const create = (name, fields) => rig.client.createSchedule(input(name, fields));
const get = (Name) => rig.client.getSchedule({ Name, GroupName: 'Group' });
const names = async (query = {}) => (await rig.client.listSchedules(query)).Schedules.map(({ Name }) => Name);
const bodies = (name = 'Work') => sent.filter((each) => each.name === name).map(({ MessageBody }) => MessageBody);
const hours = () => bodies().map((time) => time.slice(11, 16));
const fault = (effect, times) => rig.faults.add({ operation: 'sqs:SendMessage', effect, times });
const attributesOf = ({ MessageAttributes }) =>
  Object.fromEntries(Object.entries(MessageAttributes).map(([name, { StringValue }]) => [name, StringValue]));

beforeEach(() => {
  [directory, sent, invoked, logged] = [mkdtempSync(join(tmpdir(), 'heddle-scheduler-')), [], [], []];
  setClock('2027-03-01T00:10:00Z');
  return open();
});

afterEach(async () => {
  await rig.close();
  setClockOffset(0);
  rmSync(directory, { recursive: true });
});

describe('the API', () => {
  test.each([
    ...['0 9 * * ?', '0 9 * * * *', '0 9 ? * ? *', '0 9 1 * MON *', '60 9 * * ? *', '0 24 * * ? *', '0 9 32 * ? *']
      .concat(['0 9 * 13 ? *', '0 9 ? * 0 *', '0 9 * * ? 2200', '*/0 9 * * ? *', '0 9 LW * ? *', '0 9 L-2 * ? *'])
      .concat(['0 9 ? * FRI-MON *', '0 9 ? * 2/2 *', '0 9 ? * 2#1,3#1 *', '0 9 ? * 2#6 *', 'MON 9 * * ? *'])
      .map((fields) => ({ ScheduleExpression: `cron(${fields})` })),
    ...['rate(30 seconds)', 'rate(0 minutes)', 'rate( 5 minutes)', 'rate(1.5 hours)', '0 9 * * ? *']
      .concat(['at(2030-01-01T00:00:00Z)', 'at(2030-01-01)', 'at(2030-02-30T00:00:00)'])
      .map((ScheduleExpression) => ({ ScheduleExpression })),
    { Name: 'with:colon' },
    { Name: 'n'.repeat(65) },
    { ScheduleExpressionTimezone: 'Mars/Olympus' },
    { ScheduleExpressionTimezone: '+02:00' },
    { StartDate: new Date('2027-03-01T00:04:00Z') },
    { FlexibleTimeWindow: undefined },
    { FlexibleTimeWindow: { Mode: 'FLEXIBLE' } },
    { FlexibleTimeWindow: { Mode: 'FLEXIBLE', MaximumWindowInMinutes: 1441 } },
    { Target: { RetryPolicy: { MaximumRetryAttempts: 186 } } },
    { Target: { RetryPolicy: { MaximumEventAgeInSeconds: 59 } } },
    { Target: { Arn: queue('Ordered.fifo') } },
    { Target: { Arn: queue('Plain.fifo'), SqsParameters: { MessageGroupId: 'one' } } },
    { Target: { Arn: lambda('Sweeper'), Input: 'not JSON' } },
    { Target: { DeadLetterConfig: { Arn: queue('Ordered.fifo') } } },
    ...['Missing', 'LambdaRole', 'ForeignRole'].map((name) => ({ Target: { RoleArn: role(name) } })),
  ])('refuses %j', async (fields) => {
    await expect(create('refused', fields)).rejects.toBeInstanceOf(ValidationException);
  });

  test('measures Input in bytes, and limits the other lengths', async () => {
    await create('fits', { Description: 'd'.repeat(512), Target: { Input: 'é'.repeat(131_072) } });
    await expect(create('input', { Target: { Input: 'é'.repeat(131_073) } })).rejects.toThrow('Target.Input');
    await expect(create('text', { Description: 'd'.repeat(513) })).rejects.toThrow('Description');
    const ScheduleExpression = `cron(${'1,'.repeat(125)}1 * * * ? *)`;
    await expect(create('long', { ScheduleExpression })).rejects.toThrow('ScheduleExpression');
  });

  test('gives a name out once, unless the request is a repeat', async () => {
    const { ScheduleArn } = await create('taken', { ClientToken: 'same' });
    expect(ScheduleArn).toBe('arn:aws:scheduler:us-east-1:000000000000:schedule/Group/taken');
    await expect(create('taken', { ClientToken: 'same' })).resolves.toMatchObject({ ScheduleArn });
    await expect(create('taken')).rejects.toBeInstanceOf(ConflictException);
  });

  test('replaces the whole schedule on update', async () => {
    await create('one', {
      State: 'DISABLED',
      ScheduleExpressionTimezone: 'Europe/Paris',
      Target: { DeadLetterConfig },
    });
    const { CreationDate } = await get('one');
    await rig.client.updateSchedule(input('one'));
    const updated = await get('one');
    expect(updated).toMatchObject({ State: 'ENABLED', ScheduleExpressionTimezone: 'UTC', CreationDate });
    expect(updated.Target).toEqual(TARGET);
  });

  test.each([
    ['createSchedule', input('one', { GroupName: 'nowhere' })],
    ['updateSchedule', input('missing')],
    ['getSchedule', { Name: 'missing' }],
    ['deleteSchedule', { Name: 'missing' }],
    ['listSchedules', { GroupName: 'nowhere' }],
    ['getScheduleGroup', { Name: 'nowhere' }],
  ])('%s reports what does not exist', async (operation, fields) => {
    await expect(rig.client[operation](fields)).rejects.toBeInstanceOf(ResourceNotFoundException);
  });

  test('lists by group, prefix and state, a page at a time', async () => {
    await Promise.all([
      create('a1'),
      create('a2', { State: 'DISABLED' }),
      create('b'),
      create('a3', { GroupName: undefined }),
    ]);
    expect(await names({ NamePrefix: 'a' })).toEqual(['a1', 'a2', 'a3']);
    expect(await names({ GroupName: 'Group', State: 'ENABLED' })).toEqual(['a1', 'b']);
    const { NextToken } = await rig.client.listSchedules({ MaxResults: 2 });
    await rig.client.deleteSchedule({ GroupName: 'Group', Name: 'a2' });
    expect(await names({ NextToken })).toEqual(['b', 'a3']);
    await expect(names({ NextToken: 'made-up' })).rejects.toBeInstanceOf(ValidationException);
    expect((await rig.client.listScheduleGroups({})).ScheduleGroups).toMatchObject([
      { Name: 'Group' },
      { Name: 'default' },
    ]);
    expect(await rig.client.getScheduleGroup({ Name: 'Group' })).toMatchObject({ State: 'ACTIVE' });
  });

  test('needs leave for the schedule, and to pass its role', async () => {
    const manage = allow('scheduler:CreateSchedule', arnOf('scheduler', 'schedule/Group/*'));
    const pass = allow('iam:PassRole', role('Role'), {
      StringEquals: { 'iam:PassedToService': 'scheduler.amazonaws.com' },
    });
    await expect(rig.clientWith([manage]).createSchedule(input('one'))).rejects.toThrow('iam:PassRole');
    const client = rig.clientWith([manage, pass]);
    await client.createSchedule(input('one'));
    await expect(client.createSchedule(input('two', { GroupName: 'default' }))).rejects.toThrow('schedule/default/two');
    await expect(client.updateSchedule(input('one'))).rejects.toThrow('scheduler:UpdateSchedule');
  });
});

describe('firing', () => {
  test('a one-time schedule fires by itself with its context filled in, and deletes itself', async () => {
    const Input = ['schedule-arn', 'scheduled-time', 'attempt-number', 'execution-id'].map(
      (name) => `<aws.scheduler.${name}>`,
    );
    const { ScheduleArn } = await create('once', {
      ScheduleExpression: 'at(2027-03-01T02:00:00)',
      ScheduleExpressionTimezone: 'Europe/Paris',
      StartDate: new Date(0),
      ActionAfterCompletion: 'DELETE',
      Target: { Arn: queue('Ordered.fifo'), SqsParameters: { MessageGroupId: 'one' }, Input: Input.join(' ') },
    });
    setClock('2027-03-01T00:59:59.800Z');
    await until(async () => (await names()).length === 0);
    const MessageBody = expect.stringMatching(`^${ScheduleArn} 2027-03-01T01:00:00Z 1 [\\w-]+$`);
    expect(sent).toMatchObject([{ MessageGroupId: 'one', MessageBody }]);
  });

  test('nothing fires that is past, disabled, deleted or outside its dates', async () => {
    await create('past', { ScheduleExpression: 'at(2027-03-01T00:09:00)', ActionAfterCompletion: 'DELETE' });
    await create('disabled', { State: 'DISABLED' });
    await create('deleted');
    await rig.client.deleteSchedule({ GroupName: 'Group', Name: 'deleted' });
    const dates = { StartDate: new Date('2027-03-01T03:00Z'), EndDate: new Date('2027-03-01T04:30Z') };
    await create('bounded', { ...dates, ActionAfterCompletion: 'DELETE' });
    await advance(DAY);
    expect([hours(), await names()]).toEqual([
      ['03:00', '04:00'],
      ['disabled', 'past'],
    ]);
  });

  test('a jump fires the occurrences of all schedules in time order', async () => {
    await create('hourly');
    await create('rate', { ScheduleExpression: 'rate(45 minutes)', StartDate: new Date('2027-03-01T00:20Z') });
    await advance(2 * HOUR);
    expect(hours()).toEqual(['00:20', '01:00', '01:05', '01:50', '02:00']);
  });

  test('a jump of a year fires the newest hundred to a queue, and the latest to a function', async () => {
    const ScheduleExpression = 'cron(* * * 3-12 ? *)';
    await create('queue', { ScheduleExpression });
    await create('function', { ScheduleExpression, Target: { Arn: lambda('Sweeper'), Input: undefined } });
    await advance(365 * DAY);
    expect([bodies().length, bodies()[0], bodies()[99]]).toEqual([100, '2027-12-31T22:20:00Z', '2027-12-31T23:59:00Z']);
    expect(invoked).toMatchObject([['Sweeper', { source: 'aws.scheduler', time: '2027-12-31T23:59:00Z' }]]);
  });

  test('a jump during a tick loses nothing', async () => {
    await create('hourly');
    const held = fault('hold', 1);
    moveClock(HOUR);
    await until(() => rig.faults.hits(held));
    const caughtUp = advance(3 * HOUR);
    rig.faults.remove(held);
    await caughtUp;
    expect(hours()).toEqual(['01:00', '02:00', '03:00', '04:00']);
  });

  test('the day on which a local time does not exist is skipped', async () => {
    setClock('2027-03-13T00:00Z');
    await create('nightly', {
      ScheduleExpression: 'cron(30 2 * * ? *)',
      ScheduleExpressionTimezone: 'America/New_York',
    });
    await advance(3 * DAY);
    expect(bodies()).toEqual(['2027-03-13T07:30:00Z', '2027-03-15T06:30:00Z']);
  });

  test('after downtime only the latest missed occurrence fires, and only once', async () => {
    await create('hourly');
    await reopen(5 * HOUR);
    await until(() => sent.length > 0);
    await reopen();
    await advance(HOUR);
    expect(hours()).toEqual(['05:00', '06:00']);
  });

  test('an occurrence that was still being handed over fires again after a restart', async () => {
    await create('hourly');
    const held = fault('hold');
    moveClock(HOUR);
    await until(() => rig.faults.hits(held));
    await reopen();
    await until(() => sent.length > 0);
    expect(hours()).toEqual(['01:00']);
  });
});

describe('a failed hand-over', () => {
  const once = (Target) =>
    create('once', { ScheduleExpression: 'at(2027-03-01T01:00:00)', Target: { DeadLetterConfig, ...Target } });

  test.each(['fail', 'throttle'])('is retried after a restart: %s', async (effect) => {
    await once({ Input: '<aws.scheduler.scheduled-time> <aws.scheduler.attempt-number>' });
    fault(effect, 1);
    await advance(30 * DAY);
    await reopen();
    await until(() => sent.length > 0);
    expect(bodies()).toEqual(['2027-03-01T01:00:00Z 2']);
  });

  test('becomes a dead letter when its retries run out', async () => {
    const { ScheduleArn } = await once({ RetryPolicy: { MaximumRetryAttempts: 2 } });
    fault('fail', 3);
    for (let attempt = 0; attempt < 3; attempt += 1) await advance(HOUR);
    const time = '2027-03-01T01:00:00Z';
    expect(bodies('Dead').map((body) => JSON.parse(body))).toEqual([
      { QueueUrl: expect.stringMatching('/000000000000/Work$'), MessageBody: time },
    ]);
    expect(attributesOf(sent[0])).toEqual({
      ERROR_CODE: 'InternalServerError',
      ERROR_MESSAGE: 'An injected fault.',
      SCHEDULE_ARN: ScheduleArn,
      SCHEDULED_TIME: time,
      IS_PAYLOAD_TRUNCATED: 'false',
    });
    expect(logged).toEqual([expect.stringContaining('once could not fire')]);
  });

  test('becomes a dead letter when it is too old', async () => {
    await once({ RetryPolicy: { MaximumEventAgeInSeconds: 60 } });
    fault('fail', 2);
    await advance(HOUR);
    await advance(2 * MINUTE);
    expect(sent).toMatchObject([{ name: 'Dead' }]);
  });

  test.each([
    [queue('Forbidden'), 'AccessDeniedException'],
    [queue('Gone'), 'QueueDoesNotExist'],
    [lambda('Forbidden'), 'AccessDeniedException'],
    [lambda('Gone'), 'ResourceNotFoundException'],
  ])('to %s is not retried', async (Arn, ERROR_CODE) => {
    await once({ Arn, Input: '{}' });
    await advance(HOUR);
    expect([sent.map(attributesOf), invoked]).toMatchObject([[{ ERROR_CODE }], []]);
  });
});

describe('a deployment', () => {
  const withSweep = (ScheduleExpression) => ({
    ...RESOURCES,
    Sweep: {
      Type: 'AWS::Scheduler::Schedule',
      Properties: { ...BASE, ScheduleExpression, Target: { ...TARGET, Arn: lambda('Sweeper'), Input: '{"n":1}' } },
    },
  });

  test('makes its schedules afresh, fires them only once started, and drops those it lacks', async () => {
    for (const count of [1, 2]) {
      await rig.provision(withSweep('rate(1 hour)'));
      await rig.service.catchUp();
      expect(invoked).toHaveLength(count - 1);
      rig.service.start();
      rig.service.start();
      await until(() => invoked.length === count);
    }
    await create('kept');
    await reopen();
    expect([await names(), invoked[0]]).toEqual([['kept'], ['Sweeper', { n: 1 }]]);
  });

  test('with an invalid schedule is refused, and changes nothing', async () => {
    await rig.provision(withSweep('rate(1 hour)'));
    await expect(rig.provision(withSweep('rate(1 second)'))).rejects.toThrow(/Sweep.*rate\(1 second\)/);
    expect((await get('Sweep')).ScheduleExpression).toBe('rate(1 hour)');
  });

  test('without a group drops the schedules in it', async () => {
    await create('orphan');
    const { Group: _group, ...rest } = RESOURCES;
    await rig.provision(rest);
    expect(await names()).toEqual([]);
  });
});
