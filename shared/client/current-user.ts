import { AsyncLocalStorage } from 'node:async_hooks';

/** It follows the code that it was set for, so a handler that outlives its timeout cannot act as the next one's user. */
export const currentUserId = new AsyncLocalStorage<string | undefined>();
