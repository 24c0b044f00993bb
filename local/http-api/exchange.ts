/** What the stand-ins for the HTTP API and for a function URL share. */
import type { IncomingMessage, RequestListener } from 'node:http';
import type { APIGatewayProxyStructuredResultV2 } from 'aws-lambda';

/** Lambda's 6 MB event, once the body is in base64. */
export const MAX_BODY_BYTES = 4.5 * 1024 * 1024;

export type Result = APIGatewayProxyStructuredResultV2;

/** `answer` gives nothing when the reply is to be lost. */
export function serve(answer: (incoming: IncomingMessage) => Promise<Result | undefined>): RequestListener {
  return async (incoming, outgoing) => {
    const result = await answer(incoming).catch(() =>
      refusal(500, 'INTERNAL_ERROR', 'The function failed. See the log.'),
    );
    if (!result) {
      outgoing.destroy();
      return;
    }
    const body = Buffer.from(result.body ?? '', result.isBase64Encoded ? 'base64' : 'utf8');
    const headers = Object.entries(result.headers ?? {}).map(([name, value]) => [name, String(value)] as const);
    outgoing
      .writeHead(result.statusCode ?? 200, {
        ...Object.fromEntries(headers),
        ...(result.cookies && { 'set-cookie': result.cookies }),
        'content-length': body.length,
      })
      .end(body);
  };
}

/** AWS's own refusals have only `message`. The other two fields help a developer. */
export function refusal(statusCode: number, code: string, error: string): Result {
  return {
    statusCode,
    headers: { 'content-type': 'application/json' },
    body: JSON.stringify({ message: error, error, code }),
  };
}
