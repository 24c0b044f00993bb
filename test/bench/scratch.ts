import { randomUUID } from 'node:crypto';
import { CreateTableCommand } from '@aws-sdk/client-dynamodb';
import { CreateQueueCommand } from '@aws-sdk/client-sqs';
import { GetCommand } from '@aws-sdk/lib-dynamodb';
import { dynamoOf, sqsOf } from '../support/aws.ts';
import { pollUntil } from './measure.ts';

/** A bare table on the app's own embedded services, for baselines. */
export async function scratchTable(app) {
  const dynamo = dynamoOf(app);
  const TableName = `scratch-${randomUUID()}`;
  await dynamo.send(
    new CreateTableCommand({
      TableName,
      BillingMode: 'PAY_PER_REQUEST',
      KeySchema: [{ AttributeName: 'id', KeyType: 'HASH' }],
      AttributeDefinitions: [{ AttributeName: 'id', AttributeType: 'S' }],
    }),
  );
  const read = async (id) => (await dynamo.send(new GetCommand({ TableName, Key: { id }, ConsistentRead: true }))).Item;
  await pollUntil(() =>
    read('probe').then(
      () => true,
      () => false,
    ),
  );
  return { dynamo, TableName, read };
}

export async function scratchQueue(app, { fifo = false } = {}) {
  const sqs = sqsOf(app);
  const QueueName = `scratch-${randomUUID()}${fifo ? '.fifo' : ''}`;
  const { QueueUrl } = await sqs.send(
    new CreateQueueCommand({ QueueName, Attributes: fifo ? { FifoQueue: 'true' } : {} }),
  );
  return { sqs, QueueUrl };
}
