import { createHash, randomUUID } from 'node:crypto';
import type { FauxqsServer } from 'fauxqs';
import { arnOf, nameIn } from '../account.ts';
import { errorReply, forward, jsonOf, jsonReply, jsonRequest, operationOf, resultOf } from '../aws/service.ts';
import type { AwsReply, AwsRequest, LocalService } from '../aws/service.ts';
import { LOOPBACK } from '../loopback.ts';
import type { LocalState } from '../state.ts';
import { deduplicationKey, openDeduplicationWindow, type FifoEntry } from './deduplication-window.ts';

/** The template's properties that fauxqs takes as queue attributes. */
const ATTRIBUTES = [
  'FifoQueue',
  'ContentBasedDeduplication',
  'MessageRetentionPeriod',
  'VisibilityTimeout',
  'DelaySeconds',
  'RedrivePolicy',
];

/** fauxqs fails, and mislays the message, when a stored message's visibility is set to exactly 0. */
const AT_ONCE = 0.001;

const FIFO_ID = /^[!-~]{1,128}$/;

interface Input extends FifoEntry {
  readonly QueueUrl?: string;
  readonly QueueName?: string;
  readonly Entries?: FifoEntry[];
}

/** SQS, on fauxqs. */
export function createSqs(server: FauxqsServer, state: LocalState): LocalService {
  const window = openDeduplicationWindow(state.collection('deduplication'));
  const recovered = new Set<string>();
  const call = async (operation: string, input: object): Promise<unknown> =>
    resultOf(await forward(server.address, jsonRequest(`AmazonSQS.${operation}`, input)));

  /** Whatever held a message before the restart is dead, so its visibility timeout need not be waited out. */
  async function recover(QueueUrl: string): Promise<void> {
    const name = nameIn(QueueUrl);
    const { ready = [], inflight = [] } = server.inspectQueue(name)?.messages ?? {};
    // A crash can fall between storing a message and noting its key.
    for (const { messageDeduplicationId, sentTimestamp } of [...inflight.map((entry) => entry.message), ...ready]) {
      if (messageDeduplicationId) window.add(messageDeduplicationId, sentTimestamp);
    }
    for (const { receiptHandle } of inflight) {
      await call('ChangeMessageVisibility', { QueueUrl, ReceiptHandle: receiptHandle, VisibilityTimeout: AT_ONCE });
    }
  }

  async function sendOnce(request: AwsRequest, input: Input, queue: string): Promise<AwsReply> {
    const given = input.Entries ?? [input];
    if (
      given.some(
        (entry) => !FIFO_ID.test(entry.MessageGroupId ?? '-') || !FIFO_ID.test(entry.MessageDeduplicationId ?? '-'),
      )
    ) {
      return errorReply(
        400,
        'InvalidParameterValue',
        'A group or deduplication id takes 1 to 128 ASCII letters, digits and punctuation.',
      );
    }
    const entries = given.map((entry) => ({ ...entry, MessageDeduplicationId: deduplicationKey(queue, entry) }));
    const repeats = entries.filter((entry) => window.has(entry.MessageDeduplicationId));
    const fresh = entries.filter((entry) => !repeats.includes(entry));
    if (fresh.length === 0 && repeats.length > 0) {
      return jsonReply(input.Entries ? { Successful: repeats.map(acceptance), Failed: [] } : acceptance(input));
    }

    const body = Buffer.from(JSON.stringify(input.Entries ? { ...input, Entries: fresh } : fresh[0]));
    const reply = await forward(server.address, { ...request, body });
    if (reply.status !== 200) return reply;
    const { Successful = [], Failed = [] } = jsonOf<{ Successful?: object[]; Failed?: { Id: string }[] }>(reply);
    for (const entry of fresh) {
      if (!Failed.some(({ Id }) => Id === entry.Id)) window.add(entry.MessageDeduplicationId, Date.now());
    }
    return repeats.length > 0 ? jsonReply({ Successful: [...Successful, ...repeats.map(acceptance)], Failed }) : reply;
  }

  async function withLoopbackUrls(request: AwsRequest): Promise<AwsReply> {
    const reply = await forward(server.address, request);
    const port = request.headers.host?.split(':')[1];
    return {
      ...reply,
      body: Buffer.from(reply.body.toString().replaceAll(/http:\/\/[^/"]+/g, `http://${LOOPBACK}:${port}`)),
    };
  }

  return {
    async provision(deployment) {
      const queues = deployment.resources<Record<string, unknown>>('AWS::SQS::Queue');
      // A dead-letter queue must exist before the queue that names it.
      for (const { ref, properties } of queues.toSorted(
        (a, b) => Number('RedrivePolicy' in a.properties) - Number('RedrivePolicy' in b.properties),
      )) {
        const set = ATTRIBUTES.filter((name) => name in properties);
        const attributes = Object.fromEntries(
          set.map((name) => [name, JSON.stringify(properties[name]).replaceAll(/^"|"$/g, '')]),
        );
        const { FifoQueue: _fixed, ...changeable } = attributes;
        if (!server.inspectQueue(nameIn(ref)))
          await call('CreateQueue', { QueueName: nameIn(ref), Attributes: attributes });
        else await call('SetQueueAttributes', { QueueUrl: ref, Attributes: changeable });
        if (!recovered.has(ref)) await recover(ref);
        recovered.add(ref);
      }
    },
    parse(request) {
      const operation = operationOf(request);
      const input = jsonOf<Input>(request);
      const queue = input.QueueName ?? nameIn(input.QueueUrl ?? '*');
      const run = (): Promise<AwsReply> => {
        if (operation.startsWith('SendMessage') && queue.endsWith('.fifo')) return sendOnce(request, input, queue);
        if (operation.startsWith('ChangeMessageVisibility')) {
          const body = JSON.stringify(input, (key, value: unknown) =>
            key === 'VisibilityTimeout' && value === 0 ? AT_ONCE : value,
          );
          return forward(server.address, { ...request, body: Buffer.from(body) });
        }
        return /^(GetQueueUrl|List|Create)/.test(operation)
          ? withLoopbackUrls(request)
          : forward(server.address, request);
      };
      const needs = [{ action: `sqs:${operation.replace(/Batch$/, '')}`, resource: arnOf('sqs', queue) }];
      return { operation: `sqs:${operation}`, needs, run };
    },
    stop: () => server.stop(),
  };
}

/** SQS reports a repeat as a success. */
function acceptance({ Id, MessageBody = '' }: FifoEntry): object {
  return { Id, MessageId: randomUUID(), MD5OfMessageBody: createHash('md5').update(MessageBody).digest('hex') };
}
