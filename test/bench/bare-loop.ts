import { DeleteMessageCommand, ReceiveMessageCommand, SendMessageCommand } from '@aws-sdk/client-sqs';
import { PutCommand, UpdateCommand } from '@aws-sdk/lib-dynamodb';
import { race, range } from './measure.ts';
import { scratchQueue, scratchTable } from './scratch.ts';

export const JOBS = 5000;
export const LOOPS = 10;

/** The least that a durable job can cost: put, send, receive, claim, finish, delete. */
export async function bareLoop(app, work = async () => {}) {
  const { dynamo, TableName } = await scratchTable(app);
  const { sqs, QueueUrl } = await scratchQueue(app);
  const move = (id, from, to) =>
    dynamo.send(
      new UpdateCommand({
        TableName,
        Key: { id },
        UpdateExpression: 'SET phase = :to',
        ConditionExpression: 'phase = :from',
        ExpressionAttributeValues: { ':from': from, ':to': to },
      }),
    );
  let [done, finishedAt] = [0, 0];
  const start = performance.now();
  const produce = race(LOOPS, JOBS / LOOPS, async (loop, round) => {
    await dynamo.send(new PutCommand({ TableName, Item: { id: `${loop}-${round}`, phase: 'queued' } }));
    await sqs.send(new SendMessageCommand({ QueueUrl, MessageBody: `${loop}-${round}` }));
  });
  async function handle({ Body, ReceiptHandle }) {
    await move(Body, 'queued', 'running');
    await work(Body);
    await move(Body, 'running', 'done');
    await sqs.send(new DeleteMessageCommand({ QueueUrl, ReceiptHandle }));
    [done, finishedAt] = [done + 1, performance.now()];
  }
  const consume = range(LOOPS).map(async () => {
    for (let isDone = false; !isDone; isDone = done === JOBS) {
      const { Messages = [] } = await sqs.send(
        new ReceiveMessageCommand({ QueueUrl, MaxNumberOfMessages: 10, WaitTimeSeconds: 1 }),
      );
      await Promise.all(Messages.map(handle));
    }
  });
  await Promise.all([produce, ...consume]);
  return finishedAt - start;
}

export const isIdle = async (app) =>
  (await app.client.status()).queues.every(({ waiting, inFlight }) => waiting + inFlight === 0);

export const total = (calls, field) => calls.reduce((sum, call) => sum + call[field], 0);

/** The calls to SQS and DynamoDB that jobs caused. The benchmark's own watching is left out. */
export const jobCalls = (calls) =>
  calls.filter(
    ({ caller, operation }) =>
      /^(sqs|dynamodb):/.test(operation) &&
      operation !== 'sqs:GetQueueAttributes' &&
      ['router', 'job-worker', 'qstash', 'delivery-worker'].includes(caller),
  );

export const takeJobCalls = async (app) => jobCalls(await app.takeCalls());
