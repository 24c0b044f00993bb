/** Where a definition's own methods go. A definition is made before any connection exists, so these are set from outside. */
import { AsyncLocalStorage } from 'node:async_hooks';
import type { SendEvent } from '../events/define-events.ts';
import type { JobSender } from '../jobs/options.ts';
import type { StartOptions } from '../workflows/define-workflow.ts';
import { createRequester, DEFAULT_RETRY_FOR_MS, notConfigured, once, segment, type Requester } from './http.ts';
import { sendJobsOverHttp, toRequests } from './job-sender.ts';

export interface Senders {
  readonly request: Requester;
  readonly sendJobs: JobSender;
  readonly sendEvent: SendEvent;
  startWorkflow(name: string, input?: unknown, options?: StartOptions): Promise<{ runId: string }>;
}

export const senders: { inRun?: Senders; ofLastClient?: Senders } = {};

/** Those of the route or socket message that is being handled. */
export const handlerSenders = new AsyncLocalStorage<Senders>();

export function sendersOverHttp(request: Requester): Senders {
  return {
    request,
    sendJobs: sendJobsOverHttp(request),
    startWorkflow: async (name, input, options) =>
      request('POST', `/workflows/${segment(name)}`, once(toRequests([{ ...options, input }])[0])),
    sendEvent: async (event, data, options) => request('POST', `/events/${segment(event)}`, once({ ...options, data })),
  };
}

let fromEnvironment:
  | { readonly url: string; readonly apiKey: string | undefined; readonly senders: Senders }
  | undefined;

export function ambient(): Senders {
  const inside = handlerSenders.getStore() ?? senders.inRun;
  if (inside) return inside;
  const [url, apiKey] = [process.env.HEDDLE_URL?.trim(), process.env.HEDDLE_API_KEY?.trim() || undefined];
  if (url) {
    if (fromEnvironment?.url !== url || fromEnvironment.apiKey !== apiKey) {
      const request = createRequester({ url, apiKey, retryForMs: DEFAULT_RETRY_FOR_MS });
      fromEnvironment = { url, apiKey, senders: sendersOverHttp(request) };
    }
    return fromEnvironment.senders;
  }
  if (senders.ofLastClient) return senders.ofLastClient;
  throw notConfigured(
    'Nothing was sent. Set HEDDLE_URL and HEDDLE_API_KEY, or call createClient({ url, apiKey }) first.',
  );
}
