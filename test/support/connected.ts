import { useApp } from './app.ts';
import { startProbe } from './probe.ts';

export const HOOK_SECRET = `whsec_${btoa('a secret of 24 bytes, ok')}`;
export const SERVICE_TOKEN = 'the-service-token';

/** Starts `connected.app.ts`. `app.outside` stands for the services whose addresses are among its secrets. */
export function useConnectedApp(moreSecrets = () => ({})) {
  const secrets = { HOOK_SECRET, SERVICE_TOKEN, CLIENT_SECRET: 'the client:secret' };
  beforeAll(async () => {
    app.outside = await startProbe({ outlivesTest: true });
    Object.assign(
      secrets,
      { TOKEN_URL: `${app.outside.url}/token`, SLACK_URL: `${app.outside.url}/slack` },
      moreSecrets(),
    );
  });
  const app = useApp({ assembly: process.env.CONNECTED_ASSEMBLY, secrets });
  beforeEach(() => void (Object.assign(app.outside, { hold: false, reply: () => [] }).calls.length = 0));
  return app;
}

/** A request from a sender that has no key. */
export async function post(app, path, body, headers = {}) {
  const response = await fetch(app.url + path, {
    method: 'POST',
    headers: { 'content-type': 'application/json', ...headers },
    body,
  });
  return { status: response.status, headers: response.headers, text: await response.text() };
}
