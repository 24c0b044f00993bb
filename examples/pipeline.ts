/** A pipeline is data, and needs no deployment: `await heddle.pipelines.create(billsToFinance(…), { orgId })`. */
import type { PipelineClient } from 'heddle';

type NewPipeline = Parameters<PipelineClient['create']>[0];

/** Each day at 09:00 in Kolkata, query yesterday's bills, reshape them, and POST them to finance. */
export const billsToFinance = (connectionString: string, targetUrl: string, token: string): NewPipeline => ({
  name: 'Bills to finance',
  schedule: { type: 'CRON', expression: '0 9 * * *', timezone: 'Asia/Kolkata' },
  dataSource: {
    type: 'SQL',
    connectionString,
    query: 'SELECT id, amount FROM bills WHERE org = {{config.orgId}} AND day = {{date.yesterday()}}',
  },
  transformation: {
    mode: 'SCRIPT',
    script: `const lines = payload.data.map((bill) => ({ reference: 'BILL-' + bill.id, total: bill.amount }));
return lines.length > 0 ? { organization: payload.metadata.orgId, lines } : null;`,
  },
  targetUrl,
  outgoingAuthType: 'BEARER',
  outgoingAuthConfig: { token },
});
