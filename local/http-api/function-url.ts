import { createServer, type IncomingMessage, type Server } from 'node:http';
import { readStream } from '../loopback.ts';
import type { Deployment } from '../template.ts';
import { toEvent } from './event.ts';
import { MAX_BODY_BYTES, refusal, serve, type Result } from './exchange.ts';
import type { HttpApi, HttpApiParts } from './server.ts';

const MAX_HEADER_BYTES = 64 * 1024;

/** A public URL needs both. */
const ACTIONS = ['lambda:InvokeFunctionUrl', 'lambda:InvokeFunction'];

/** The function that the template's one URL may invoke. */
function readTarget(deployment: Deployment): string | undefined {
  const [url, ...others] = deployment.resources<{ TargetFunctionArn: string }>('AWS::Lambda::Url');
  if (others.length > 0) throw new Error('The local runtime can stand in for only one function URL.');
  const arn = url?.properties.TargetFunctionArn;
  const allowed = deployment
    .resources<{ FunctionName: string; Principal: string; Action: string }>('AWS::Lambda::Permission')
    .filter(({ properties }) => properties.FunctionName === arn && properties.Principal === '*');
  return ACTIONS.every((action) => allowed.some(({ properties }) => properties.Action === action)) ? arn : undefined;
}

/** A stand-in for a Lambda function URL. It has no routes, and hands on the path as it came. */
export function createFunctionUrl({ functions, faults, meter }: HttpApiParts): HttpApi {
  const deployed = Promise.withResolvers<void>();
  let functionArn: string | undefined;

  async function answer(incoming: IncomingMessage): Promise<Result | undefined> {
    const { method = 'GET', url = '/' } = incoming;
    const body = await readStream(incoming, MAX_BODY_BYTES);
    if (!body) return refusal(413, 'PAYLOAD_TOO_LARGE', 'The body is too large for Lambda. Send less at once.');
    await deployed.promise;
    const pool = functionArn === undefined ? undefined : functions.find(functionArn);
    if (!pool) return refusal(403, 'FORBIDDEN', 'The template does not let this URL invoke a function.');

    const [path = '', ...query] = url.split('?');
    const operation = `${method} ${path.split('/').slice(0, 3).join('/')}`;
    meter.record('outside', operation);
    const effect = await faults.strike({ operation, caller: 'outside', url, body });
    if (effect === 'fail') return refusal(502, 'INTERNAL_ERROR', 'An injected fault.');
    if (effect === 'throttle') return refusal(429, 'THROTTLED', 'Too many requests. Slow down and try again.');
    const match = { route: { key: '$default', functionArn }, parameters: {} };
    const result = await pool.invoke(toEvent(incoming, { path, query: query.join('?') }, match, body));
    return effect === 'lose-reply' ? undefined : (result as Result);
  }

  const server: Server = createServer({ maxHeaderSize: MAX_HEADER_BYTES }, serve(answer));
  return {
    server,
    deploy(deployment) {
      functionArn = readTarget(deployment);
      deployed.resolve();
    },
  };
}
