import { isUtf8 } from 'node:buffer';
import { randomUUID } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import type { APIGatewayProxyEventV2 } from 'aws-lambda';
import { ACCOUNT_ID } from '../account.ts';
import type { RouteMatch } from './routes.ts';

export interface Target {
  readonly path: string;
  readonly query: string;
}

/** The HTTP API decodes escapes and merges slashes before it routes. Gives nothing for a broken escape. */
export function readTarget(url: string): Target | undefined {
  const [encoded = '', ...query] = url.split('?');
  try {
    return { path: decodeURIComponent(encoded).replaceAll(/\/{2,}/g, '/'), query: query.join('?') };
  } catch {
    return undefined;
  }
}

/** Builds the event of payload format 2.0. */
export function toEvent(
  incoming: IncomingMessage,
  { path, query }: Target,
  match: RouteMatch,
  body: Buffer,
): APIGatewayProxyEventV2 {
  const { cookie, ...distinct } = incoming.headersDistinct;
  const headers = Object.fromEntries(Object.entries(distinct).map(([name, values = []]) => [name, values.join(',')]));
  const search = new URLSearchParams(query);
  const isText = /^text\/|json|xml|javascript/i.test(headers['content-type'] ?? '') && isUtf8(body);
  const now = new Date();
  return {
    version: '2.0',
    routeKey: match.route.key,
    rawPath: path,
    rawQueryString: query,
    headers,
    cookies: cookie?.flatMap((line) => line.split(/;\s*/)),
    queryStringParameters: query
      ? Object.fromEntries([...search.keys()].map((name) => [name, search.getAll(name).join(',')]))
      : undefined,
    pathParameters: Object.keys(match.parameters).length > 0 ? match.parameters : undefined,
    body: body.length > 0 ? body.toString(isText ? 'utf8' : 'base64') : undefined,
    isBase64Encoded: body.length > 0 && !isText,
    requestContext: {
      accountId: ACCOUNT_ID,
      apiId: 'local',
      domainName: headers.host ?? '',
      domainPrefix: 'local',
      requestId: randomUUID(),
      routeKey: match.route.key,
      stage: '$default',
      time: now.toUTCString(),
      timeEpoch: now.getTime(),
      http: {
        method: incoming.method ?? 'GET',
        path,
        protocol: 'HTTP/1.1',
        sourceIp: incoming.socket.remoteAddress ?? '',
        userAgent: headers['user-agent'] ?? '',
      },
    },
  };
}
