import { defineApp } from 'heddle';

export default defineApp({
  name: 'test',
  processGuards: [
    ({ process, to }) =>
      process.type === 'STRICT' && to === 'COMPLETED' && process.metrics.errors ? 'Some records failed.' : true,
  ],
});
