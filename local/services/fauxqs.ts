import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { join } from 'node:path';
import { startFauxqs, type FauxqsServer } from 'fauxqs';
import { REGION } from '../account.ts';
import { MAX_REQUEST_BYTES } from '../aws/service.ts';
import { LOOPBACK } from '../loopback.ts';

interface Listener {
  listen(options: object): Promise<string>;
  addHook(name: 'onRequest', hook: (request: { headers: { origin?: string } }) => Promise<void>): void;
  addHook(name: 'onRoute', hook: (route: { bodyLimit?: number }) => void): void;
}

/** fauxqs has no options for these: it would bind every interface, let any web page call it, and refuse objects over 11 MB. */
function adjust(message: unknown): void {
  const { fastify } = message as { fastify: Listener };
  const listen = fastify.listen.bind(fastify);
  fastify.listen = (options) => listen({ ...options, host: LOOPBACK });
  fastify.addHook('onRoute', (route) => void (route.bodyLimit = MAX_REQUEST_BYTES));
  fastify.addHook('onRequest', async ({ headers }) => {
    if (headers.origin) throw new Error('Web pages may not call the embedded services.');
  });
}

/** The embedded server behind both SQS and S3. */
export async function startFauxqsOnLoopback(dataDir: string): Promise<FauxqsServer> {
  subscribe('fastify.initialization', adjust);
  try {
    return await startFauxqs({
      port: 0,
      logger: false,
      host: 'localhost',
      defaultRegion: REGION,
      dataDir: join(dataDir, 'sqs-s3'),
    });
  } finally {
    unsubscribe('fastify.initialization', adjust);
  }
}
