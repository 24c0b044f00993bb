import { Client } from '@upstash/qstash';
import { useApp } from './app.ts';
import { until } from './until.ts';

/** The test app, with the official client as `qstash`. */
export function useQstash(options) {
  const app = useApp(options);
  beforeAll(() => {
    app.qstash = new Client({ baseUrl: app.qstashUrl, token: app.apiKey, devMode: false });
    // The client prints each refusal as well as throwing it.
    console.error = () => {};
  });
  return app;
}

export async function v2(app, method, path, { headers, body } = {}) {
  const response = await fetch(`${app.qstashUrl}/v2${path}`, {
    method,
    headers: { authorization: `Bearer ${app.apiKey}`, ...headers },
    body,
  });
  return { status: response.status, headers: response.headers, body: await response.json() };
}

export const waitingForRetry = (app, id, attempt = 1) =>
  until(async () => {
    const run = await app.client.runs.get(id);
    return run.waitingFor === 'retry' && run.attempt === attempt && run;
  });

/** The wait that a run was given after its last attempt. */
export function waitOf({ runAt, attempts }) {
  const { startedAt, durationMs } = attempts.at(-1);
  return Date.parse(runAt) - Date.parse(startedAt) - durationMs;
}
