import { until } from './until.ts';

export const PIPELINES = '/api/v1/scheduled-jobs';

/** One that never runs by itself, and fetches from and delivers to `url`. */
export const pipelineOn = (url, fields) => ({
  name: 'Bills',
  isActive: false,
  schedule: { type: 'CRON', expression: '0 9 * * *', timezone: 'Asia/Kolkata' },
  dataSource: { type: 'API', url: `${url}/source` },
  targetUrl: `${url}/target`,
  ...fields,
});

export const whenEnded = (app, id, runId) =>
  until(async () => {
    const log = await app.client.pipelines.log(id, runId);
    return log.status !== 'RUNNING' && log;
  }, 60_000);

/** Creates and executes a pipeline, and gives its log entry. */
export async function runPipeline(app, config) {
  const { _id: id } = await app.client.pipelines.create(config);
  return { id, ...(await whenEnded(app, id, (await app.client.pipelines.execute(id)).runId)) };
}
