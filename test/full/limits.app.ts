/** Code that makes as much of something as it is told to. */
import { defineApp, defineIntegration, defineJob, defineRoute, defineWorkflow, socket, verifiers } from 'heddle';

const text = (length) => 'x'.repeat(length);

/** As JSON, it takes exactly this many bytes. */
const json = (bytes) => text(bytes - 2);

const MAKERS = {
  progress: (n, ctx) => ctx.progress(json(n)),
  output: (n) => json(n),
  state: (n, ctx) => ctx.state?.length ?? ctx.continue(json(n)),
  line: (n, ctx) => ctx.log('info', text(n), text(n)),
  error: (n) => Promise.reject(new Error(text(n))),
  push: (n) => socket.to(['nobody']).send(text(n)),
  recipients: (n) => socket.to(Array.from({ length: n }, (_, index) => `user${index}`)).send('a'),
};

const FLOWS = {
  result: async (n, step) => void (await step.run('one', () => json(n))),
  input: (n, step) => step.run('one', () => 1, { input: json(n) }),
  async steps(n, step) {
    for (let index = 0; index < n; index += 1) await step.run('each', () => index);
  },
  sleep: (n, step) => step.sleep('nap', n),
};

export default defineApp({
  name: 'limits',
  events: { ping: { type: 'object' } },
  jobs: [defineJob({ name: 'make', maxRetries: 0, run: ({ what, n }, ctx) => MAKERS[what](n, ctx) })],
  workflows: [
    defineWorkflow({ name: 'flow', maxRetries: 0, run: ({ what, n }, { step }) => FLOWS[what](n, step) }),
    defineWorkflow({ name: 'open', trigger: { path: 'open' }, run() {} }),
  ],
  integrations: [defineIntegration({ name: 'open', webhooks: { verify: verifiers.none(), onWebhook() {} } })],
  authenticate(request) {
    const token = new URL(request.url).searchParams.get('token');
    return token && { id: token, pad: text(Number(token) ? token - `{"id":"${token}","pad":""}`.length : 0) };
  },
  routes: [
    defineRoute({
      path: '/bytes/[n]',
      GET: (_, { params }) => new Response(text(Number(params.n))),
      POST: async (request) => ({ length: (await request.arrayBuffer()).byteLength }),
    }),
  ],
});
