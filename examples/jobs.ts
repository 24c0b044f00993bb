import { defineJob, ProcessState } from 'heddle';
import * as z from 'zod';

export const sendEmail = defineJob({
  name: 'email:send',
  description: 'Stands in for a call to a mail provider, within its limits.',
  input: z.object({ to: z.email(), subject: z.string().default('Hello') }),
  rateLimit: { limit: 14, periodMs: 1000 },
  perKey: { key: ({ to }) => to.split('@')[1] ?? '', concurrency: 2 },
  async run({ to, subject }, ctx) {
    ctx.log('info', 'Would send', { to, subject });
  },
});

export const syncPage = defineJob({
  name: 'sync:page',
  description: 'Stands in for copying one page of records.',
  input: z.object({ page: z.number() }),
  async run(_input, ctx) {
    ctx.progress({ metrics: { records: 25 } });
  },
});

export const startSync = defineJob({
  name: 'sync:start',
  description: 'Fans a sync out over many jobs. The last of them to end completes the process.',
  input: z.object({ pages: z.int().min(1).max(2000).default(200) }),
  async run({ pages }, ctx) {
    // The id and the keys come from the run, so a retry of this job repeats nothing.
    const processId = `sync-${ctx.runId}`;
    await ctx.process.create({ id: processId, name: 'Contact sync', type: 'SYNC', context: { totalRecords: pages } });
    await ctx.process.queueStateUpdate(processId, ProcessState.RUNNING);
    await syncPage.enqueueBatch(
      Array.from({ length: pages }, (_, page) => ({
        input: { page },
        deduplicationKey: `${processId}:${page}`,
        processId,
        completesProcess: true,
      })),
    );
    return { processId };
  },
});
