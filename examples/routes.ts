import { defineRoute } from 'heddle';
import { startSync } from './jobs.ts';

/** Made-up data, for a pipeline to fetch. */
export const bills = defineRoute({
  path: '/demo/bills/[day]',
  public: true,
  GET: (_request, { params }) =>
    ['Ada', 'Grace', 'Edsger'].map((customer, index) => ({
      id: index + 1,
      day: params.day,
      customer,
      amount: `${120 + 35 * index}.50`,
    })),
});

/** Stands in for a service that a pipeline delivers to. */
export const finance = defineRoute({
  path: '/demo/finance',
  public: true,
  async POST(request) {
    const { lines } = (await request.json().catch(() => ({}))) as { lines?: unknown };
    return Array.isArray(lines)
      ? { booked: lines.length }
      : Response.json({ error: 'lines is missing' }, { status: 422 });
  },
});

/** Closed, as routes are by default. Try: curl -X POST $URL/demo/sync -H "Authorization: Bearer $KEY" */
export const sync = defineRoute({ path: '/demo/sync', POST: () => startSync.enqueue({ pages: 50 }) });
