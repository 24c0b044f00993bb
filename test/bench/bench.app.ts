import example from '../../examples/heddle.app.ts';
import { defineApp, defineIntegration, defineJob, defineWorkflow, secret, verifiers } from 'heddle';

const empty = defineJob({ name: 'empty', run() {} });
const lanes = ['short', 'long'].map((name) => defineJob({ name, concurrency: 10, run() {} }));

const hook = defineIntegration({
  name: 'bench',
  webhooks: { verify: verifiers.github({ secret: secret('BENCH_SECRET') }), onWebhook() {} },
});

const steps = defineWorkflow({
  name: 'steps',
  async run({ count, sleeps }, { step }) {
    for (let index = 0; index < count; index += 1)
      await (sleeps && index % 2 ? step.sleep('nap', 100) : step.run('work', () => index));
  },
});

export default defineApp({
  name: 'bench',
  scripts: example.scripts,
  jobs: [...example.jobs, empty, ...lanes],
  integrations: [hook],
  workflows: [steps],
});
