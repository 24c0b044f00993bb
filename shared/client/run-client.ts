import type { LogReply } from '../runs/routes.ts';
import type { Run } from '../runs/schemas.ts';
import type { RunFilter } from '../runs/store.ts';
import { segment, type Requester } from './http.ts';
import type { PageOptions } from './process-client.ts';

export interface RunClient {
  get(id: string): Promise<Run>;
  list(filter?: RunFilter & PageOptions): Promise<{ runs: Run[]; cursor?: string }>;
  /** Pass the last reply's `next` to get only newer lines. */
  logs(id: string, after?: string): Promise<LogReply>;
  cancel(id: string): Promise<Run>;
  /** Runs a failed, timed-out or cancelled run again, under the same id. */
  retry(id: string): Promise<Run>;
}

export function createRunClient(request: Requester): RunClient {
  return {
    get: async (id) => request('GET', `/runs/${segment(id)}`),
    list: (query) => request('GET', '/runs', { query }),
    logs: async (id, after) => request('GET', `/runs/${segment(id)}/logs`, { query: { after } }),
    cancel: async (id) => request('POST', `/runs/${segment(id)}/cancel`, { isIdempotent: true }),
    retry: async (id) => request('POST', `/runs/${segment(id)}/retry`),
  };
}
