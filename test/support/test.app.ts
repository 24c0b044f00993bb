import { defineApp } from 'heddle';
import { events, jobs } from './test-jobs.ts';
import { scripts } from './test-scripts.ts';

export default defineApp({
  name: 'test',
  scripts,
  jobs,
  events,
  runRetentionDays: 7,
  processGuards: [
    ({ process, to }) =>
      process.type === 'STRICT' && to === 'COMPLETED' && process.metrics.errors ? 'Some records failed.' : true,
  ],
});
