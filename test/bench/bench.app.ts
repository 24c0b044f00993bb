import example from '../../examples/heddle.app.ts';
import { defineApp, defineJob } from 'heddle';

const empty = defineJob({ name: 'empty', run() {} });
const lanes = ['short', 'long'].map((name) => defineJob({ name, concurrency: 10, run() {} }));

export default defineApp({ ...example, jobs: [...example.jobs, empty, ...lanes] });
