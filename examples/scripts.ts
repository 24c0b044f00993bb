import { defineScript, ProcessState } from 'heddle';
import * as z from 'zod';

export const hello = defineScript({
  name: 'hello',
  description: 'Greets someone. A first script to try.',
  category: 'demo',
  input: z.object({ name: z.string().default('world') }),
  output: z.object({ greeting: z.string() }),
  async run({ name }, ctx) {
    ctx.log('info', 'Saying hello', { name });
    return { greeting: `Hello, ${name}!` };
  },
});

export const failStalled = defineScript({
  name: 'fail-stalled-processes',
  description: 'Ends each running process that has had no update for a while.',
  category: 'maintenance',
  input: z.object({ idleHours: z.number().positive().default(24), reportOnly: z.boolean().default(true) }),
  maxRetries: 2,
  schedule: { cronExpression: 'every day at 6am', timezone: 'UTC' },
  async run({ idleHours, reportOnly }, ctx) {
    const cutoff = Date.now() - idleHours * 3_600_000;
    const counts = { checked: 0, stalled: 0 };
    let cursor: string | undefined;
    do {
      const page = await ctx.process.list({ state: ProcessState.RUNNING, cursor });
      for (const { id, updatedAt } of page.processes.filter((each) => Date.parse(each.updatedAt) < cutoff)) {
        ctx.log('warn', 'Stalled', { id, updatedAt });
        if (!reportOnly) await ctx.process.queueError(id, `No update for ${idleHours} hours.`);
        counts.stalled += 1;
      }
      counts.checked += page.processes.length;
      ctx.progress(counts);
      cursor = page.cursor;
    } while (cursor);
    return counts;
  },
});
