import type { APIGatewayProxyEventV2, APIGatewayProxyStructuredResultV2 } from 'aws-lambda';
import { authorize, type Keyring } from '../auth/authenticate.ts';
import { HeddleError } from '../errors.ts';
import { validate } from '../input/validate.ts';
import type { Telemetry } from '../telemetry.ts';
import { jsonBytes, quote } from '../text.ts';
import { readBody, readQuery } from './request.ts';
import { matchPath, type Route } from './route.ts';

const MAX_REPLY_BYTES = 6 * 1024 * 1024;

/** What fits in a reply as base64, beside the headers. */
const MAX_RESPONSE_BYTES = 4_500_000;

/** Runs the route that API Gateway matched: key first, then input, then the handler. Only public routes need no keyring. */
export async function dispatch<Services extends object>(
  event: APIGatewayProxyEventV2,
  routes: readonly Route<Services>[],
  services: Services,
): Promise<APIGatewayProxyStructuredResultV2 | undefined> {
  const route = routes.find(({ method, path }) => event.routeKey === `${method} ${path}`);
  if (!route) return undefined;
  const caller =
    route.access === 'public' ? undefined : await authorize(event.headers, route.access, services as Keyring);
  const request = {
    caller,
    event,
    sourceIp: event.requestContext.http.sourceIp,
    params: route.params && validate(route.params, event.pathParameters ?? {}),
    query: route.query && validate(route.query, readQuery(event)),
    headers: route.headers && validate(route.headers, event.headers),
    body: route.body && validate(route.body, readBody(event)),
  };
  const answer = await route.handle(request, services);
  return answer instanceof Response ? fromResponse(answer) : jsonReply(answer.status, answer.body);
}

async function readResponse({ body }: Response): Promise<Buffer> {
  const chunks: Uint8Array[] = [];
  let bytes = 0;
  for await (const chunk of (body ?? []) as AsyncIterable<Uint8Array>) {
    if ((bytes += chunk.length) > MAX_RESPONSE_BYTES)
      throw new HeddleError(
        500,
        'RESPONSE_TOO_LARGE',
        "The route's response is past 4.5 million bytes. Send less, or a link to it.",
      );
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

export async function fromResponse(response: Response): Promise<APIGatewayProxyStructuredResultV2> {
  const { 'set-cookie': _joined, ...headers } = Object.fromEntries(response.headers);
  return {
    statusCode: response.status,
    headers: { 'x-content-type-options': 'nosniff', ...headers },
    cookies: response.headers.getSetCookie(),
    body: (await readResponse(response)).toString('base64'),
    isBase64Encoded: true,
  };
}

/** The answer to a request that matched none of the API's routes. */
export function unmatchedReply(
  event: APIGatewayProxyEventV2,
  routes: readonly Route[],
): APIGatewayProxyStructuredResultV2 {
  const { method } = event.requestContext.http;
  if (event.rawPath === '/console/')
    return { statusCode: 308, headers: { location: `/console${event.rawQueryString && `?${event.rawQueryString}`}` } };
  const matching = (path: string): Route[] => routes.filter((route) => matchPath(route, path));
  const allowed = matching(event.rawPath).map((route) => route.method);
  if (allowed.length > 0) {
    const error = `${quote(event.rawPath)} does not take ${method}. Use ${allowed.join(' or ')}.`;
    return jsonReply(405, { error, code: 'METHOD_NOT_ALLOWED' }, { allow: allowed.join(', ') });
  }
  const [near] = matching(event.rawPath.trim().toLowerCase().replace(/\/$/, ''));
  const remedy = event.rawPath.startsWith('/v2/')
    ? "QStash's routes are at the app's qstashUrl, not at this address."
    : near
      ? `Write it as ${near.path}, in lower case with no final slash.`
      : 'GET /openapi.json lists the routes.';
  return jsonReply(404, { error: `There is no route ${quote(event.rawPath)}. ${remedy}`, code: 'ROUTE_NOT_FOUND' });
}

/** Lambda would fail the invocation, and the caller would get a bare 500. */
export function requireSendable(reply: APIGatewayProxyStructuredResultV2): APIGatewayProxyStructuredResultV2 {
  if ((reply.body?.length ?? 0) < MAX_REPLY_BYTES / 8 || jsonBytes(reply) <= MAX_REPLY_BYTES) return reply;
  const message = "The reply would be past Lambda's 6 MB. Ask for less at once, or read the items singly.";
  throw new HeddleError(413, 'REPLY_TOO_LARGE', message);
}

/** The one place where an error becomes a reply. An unexpected error's text stays in the log. */
export function errorReply(error: unknown, requestId: string, { log }: Telemetry): APIGatewayProxyStructuredResultV2 {
  if (error instanceof HeddleError) {
    const { retryAfterSeconds } = error.details;
    return jsonReply(
      error.status,
      { error: error.message, code: error.code, ...error.details },
      {
        ...(typeof retryAfterSeconds === 'number' && { 'retry-after': String(retryAfterSeconds) }),
        ...(error.status === 401 && { 'www-authenticate': 'Bearer' }),
      },
    );
  }
  log.error('A request failed', { error, requestId });
  const remedy = `Try again; if it goes on, look for request ${requestId} in the logs.`;
  return typeof error === 'object' && error !== null && '$metadata' in error
    ? jsonReply(503, { error: `An AWS service refused or did not answer. ${remedy}`, code: 'SERVICE_UNAVAILABLE' })
    : jsonReply(500, { error: `The request failed unexpectedly. ${remedy}`, code: 'INTERNAL_ERROR' });
}

export function jsonReply(
  statusCode: number,
  body: unknown,
  headers: Record<string, string> = {},
): APIGatewayProxyStructuredResultV2 {
  return {
    statusCode,
    headers: {
      'content-type': 'application/json; charset=utf-8',
      'cache-control': 'no-store',
      'x-content-type-options': 'nosniff',
      ...headers,
    },
    body: JSON.stringify(body),
  };
}
