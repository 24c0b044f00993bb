import { once } from 'node:events';
import type { IncomingMessage, Server } from 'node:http';
import type { AddressInfo } from 'node:net';

/** Every local server listens here and nowhere else. */
export const LOOPBACK = '127.0.0.1';

export async function listenOnLoopback(server: Server, port: number): Promise<string> {
  // Longer than clients keep a connection, so that none is closed just as it is reused.
  server.keepAliveTimeout = 10 * 60_000;
  server.listen({ port, host: LOOPBACK, backlog: 4096 });
  await once(server, 'listening');
  return `http://${LOOPBACK}:${(server.address() as AddressInfo).port}`;
}

export function closeServer(server: Server): Promise<void> {
  return new Promise((resolve) => {
    server.close(() => resolve());
    server.closeAllConnections();
  });
}

/** Gives nothing for a body past the limit, which is read to its end without being kept. */
export function readStream(stream: IncomingMessage, maxBytes = Infinity): Promise<Buffer | undefined> {
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    let bytes = 0;
    stream.on('data', (chunk: Buffer) => {
      bytes += chunk.length;
      if (bytes <= maxBytes) chunks.push(chunk);
    });
    stream.on('end', () => resolve(bytes > maxBytes ? undefined : Buffer.concat(chunks)));
    stream.on('error', reject);
  });
}

/** What lets a function that runs locally call this machine. */
export const ALLOW_LOOPBACK = { HEDDLE_ALSO_ALLOWED_DESTINATIONS: '127.0.0.0/8,::1' } as const;
