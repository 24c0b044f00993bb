import { createServer } from 'node:http';
import { closeServer, listenOnLoopback, readStream } from '../../local/loopback.ts';
import { until } from './until.ts';

const [servers, lasting] = [[], []];

afterEach(() => Promise.all(servers.splice(0).map(closeServer)));
afterAll(() => Promise.all(lasting.map(closeServer)));

/** A server for the code under test to call. With `hold`, each call waits until the test answers it; `reply` gives the answers otherwise. */
export async function startProbe({ hold = false, reply = () => [], outlivesTest = false } = {}) {
  const calls = [];
  const server = createServer(async (request, response) => {
    const raw = await readStream(request);
    const answer = (value = {}, status = 200, headers = {}) =>
      response.writableEnded ||
      response.writeHead(status, headers).end(Buffer.isBuffer(value) ? value : JSON.stringify(value));
    calls.push({
      path: request.url,
      method: request.method,
      headers: request.headers,
      raw,
      body: parse(raw),
      at: Date.now(),
      answer,
    });
    if (!probe.hold) answer(...probe.reply(calls.at(-1), calls.length - 1));
  });
  (outlivesTest ? lasting : servers).push(server);
  const probe = {
    hold,
    reply,
    calls,
    url: await listenOnLoopback(server, 0),
    /** Waits for the call with this index. */
    call: (index = 0) => until(() => calls[index]),
    release() {
      probe.hold = false;
      for (const call of calls) call.answer();
    },
  };
  return probe;
}

function parse(raw) {
  try {
    return JSON.parse(raw);
  } catch {
    return undefined;
  }
}
