import { defineApp } from 'heddle';
import { jobs } from './test-jobs.ts';
import { scripts } from './test-scripts.ts';

export default defineApp({
  name: 'test',
  scripts,
  jobs,
  runRetentionDays: 7,
  processGuards: [
    ({ process, to }) =>
      process.type === 'STRICT' && to === 'COMPLETED' && process.metrics.errors ? 'Some records failed.' : true,
  ],
});
