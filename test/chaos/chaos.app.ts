/** Each piece of work reports to the fault run's observer, which is how the checker knows what really happened. */
import { defineApp, defineIntegration, defineJob, defineScript, defineWorkflow, verifiers } from 'heddle';

const patient = { maxRetries: 20, backoff: 'fixed', backoffMs: 100 };

async function report({ observer, ...work }) {
  const response = await fetch(observer, { method: 'POST', body: JSON.stringify(work) });
  if (!response.ok) throw new Error('The observer said to fail.');
  return work.id;
}

const plain = defineJob({ name: 'plain', ...patient, run: report });

export default defineApp({
  name: 'chaos',
  scripts: [defineScript({ name: 'script', ...patient, run: report })],
  jobs: [plain, defineJob({ name: 'limited', concurrency: 3, ...patient, run: report })],
  integrations: [
    defineIntegration({
      name: 'shop',
      webhooks: {
        verify: verifiers.none(),
        eventId: ({ body }) => body.id,
        ...patient,
        onWebhook: ({ body }) => report(body),
      },
    }),
  ],
  workflows: [
    defineWorkflow({
      name: 'flow',
      ...patient,
      async run({ observer, id }, { step }) {
        await step.run('first', () => report({ observer, id: `${id}/0`, key: id, place: 0 }));
        await step.sleep('nap', 200);
        await step.job('child', plain, { observer, id: `${id}/1`, key: id, place: 1 });
        return step.run('last', () => report({ observer, id, key: id, place: 2 }));
      },
    }),
  ],
  // An update that is doubled, lost or out of turn is rejected, and so shows in the history.
  processGuards: [
    ({ process, contextUpdates: { turn } }) =>
      turn === undefined || turn === process.context.turn + 1 || `Turn ${turn} came after ${process.context.turn}.`,
  ],
});
