import * as z from 'zod';
import type { Keyring } from '../auth/authenticate.ts';
import { spendExecutions } from '../auth/usage.ts';
import { pageFields } from '../aws/paging.ts';
import { concurrently } from '../concurrently.ts';
import { HeddleError } from '../errors.ts';
import { callerOf, reply, routesUsing } from '../http/route.ts';
import { instant, keyword, label } from '../input/fields.ts';
import { retryRun } from './control.ts';
import type { Engine } from './engine.ts';
import { runFilter } from './schemas.ts';
import { listRuns } from './store.ts';

const PAGE_SIZE = 200;

const retryFilter = runFilter.extend({
  status: keyword(['FAILED', 'TIMEOUT', 'CANCELLED']).optional(),
  /** Of the run's creation. */
  since: instant.optional(),
  search: label.optional(),
  errorContains: z.string().min(1).max(200).optional(),
});
export type RetryFilter = z.output<typeof retryFilter>;

export const bulkRetryRoute = routesUsing<Keyring & { engine: Engine }>()({
  method: 'POST',
  path: '/runs/retry',
  summary: 'Retry the runs that match a filter, FAILED ones by default, 200 at a time. Pass the cursor back to go on.',
  access: 'runs:write',
  body: retryFilter
    .extend({ cursor: pageFields.cursor })
    .refine(({ kind, name, parentId }) => kind ?? name ?? parentId, 'give kind, name or parentId'),
  replies: { 200: z.object({ retried: z.array(z.string()), cursor: z.string().optional() }) },
  async handle(request, { engine, keys }) {
    const { status = 'FAILED', since, errorContains = '', cursor: from, ...filter } = request.body;
    const isRecent = ({ createdAt }: { createdAt: number }): boolean =>
      since === undefined || createdAt >= Date.parse(since);
    const { rows, cursor } = await listRuns(
      engine.runs,
      { ...filter, status },
      { limit: PAGE_SIZE, cursor: from },
      ({ id, createdAt, error }) => ({ id, createdAt, error }),
    );
    const chosen = rows.filter(
      (run) => isRecent(run) && (run.error?.message ?? '').toLowerCase().includes(errorContains.toLowerCase()),
    );
    await spendExecutions(keys, callerOf(request), chosen.length);
    const retried: string[] = [];
    await concurrently(chosen.toReversed(), 10, async ({ id }) => {
      try {
        retried.push((await retryRun(engine, id)).id);
      } catch (error) {
        // Somebody else has just retried it.
        if (!(error instanceof HeddleError && error.status === 409)) throw error;
      }
    });
    return reply(200, { retried, cursor: rows.every(isRecent) ? cursor : undefined });
  },
});
