import { execFileSync } from 'node:child_process';
import { statSync } from 'node:fs';
import { join } from 'node:path';
import { buildSync } from 'esbuild';
import { bundle, BUNDLE_OPTIONS, withBuildFolder } from '../../lib/bundling.ts';
import { median, range, report, target } from './measure.ts';

const BARE = `
import middy from '@middy/core';
import * as z from 'zod';
import { DynamoDBClient, GetItemCommand, PutItemCommand } from '@aws-sdk/client-dynamodb';
import { SendMessageBatchCommand, SQSClient } from '@aws-sdk/client-sqs';
const [dynamo, sqs, schema] = [new DynamoDBClient(), new SQSClient(), z.object({ id: z.string() })];
export const handler = middy().handler(async (event) => {
  const input = schema.parse(event);
  await Promise.all([dynamo.send(new GetItemCommand(input)), dynamo.send(new PutItemCommand(input)), sqs.send(new SendMessageBatchCommand(input))]);
});`;

const SETTINGS = [
  'HEDDLE_SERVICE',
  'HEDDLE_PROCESSES_TABLE',
  'HEDDLE_PROCESS_QUEUE',
  'HEDDLE_PROCESS_DLQ',
  'HEDDLE_SOCKET_URL',
];

function loadMs(file) {
  const script =
    'const start = performance.now(); await import(process.argv[1]); console.log(performance.now() - start)';
  const env = {
    AWS_REGION: 'us-east-1',
    ...Object.fromEntries(SETTINGS.map((name) => [name, 'http://127.0.0.1:1/unused'])),
  };
  return Number(execFileSync(process.execPath, ['--input-type=module', '-e', script, file], { env }));
}

export function benchColdStart() {
  console.log("Loading the consumer's bundle in a new process, for an app without guards (median of 21)");
  withBuildFolder((outdir) => {
    const files = [join(outdir, 'bare.mjs'), join(outdir, 'lambdas/process-consumer/index.mjs')];
    buildSync({ ...BUNDLE_OPTIONS, stdin: { contents: BARE, resolveDir: import.meta.dirname }, outfile: files[0] });
    bundle(['lambdas/process-consumer'], undefined, { outdir });
    const rounds = range(21).map(() => files.map(loadMs));
    const [bare, consumer] = files.map((_, index) => median(rounds.map((round) => round[index])));
    const describe = (ms, file) => `${Math.round(ms)} ms, ${Math.round(statSync(file).size / 1024)} KB`;
    report('Bare middy + zod + two SDK clients', describe(bare, files[0]));
    report('Process consumer', describe(consumer, files[1]));
    target('  against the bare bundle', consumer / bare, { atMost: 1.5 });
  });
}
