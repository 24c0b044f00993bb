import { defineApp, defineScript } from 'heddle';
import * as z from 'zod';
import example from '../../examples/heddle.app.ts';
import { ask } from './test-scripts.ts';

const watched = defineScript({
  name: 'watched',
  input: z.object({
    probe: z.string(),
    batchSize: z.int().min(1),
    note: z.string().optional(),
    mode: z.enum(['fast', 'slow']).default('fast'),
  }),
  async run({ probe, note, ...rest }, ctx) {
    ctx.log('info', `Starting ${note}`);
    if ((await ask(probe)).fail) throw new Error('Told to fail');
    ctx.log('info', 'Done');
    return rest;
  },
});

export default defineApp({ ...example, scripts: [...example.scripts, watched] });
