import { HeddleError, messageOf } from '../errors.ts';
import type { RunError } from '../runs/record.ts';

/**
 * Fails a run for good, whatever retries are left. So does any error that has `retryable: false`.
 *
 * @example
 * if (!customer) throw new NonRetryableError('The customer has been deleted.');
 */
export class NonRetryableError extends Error {
  override readonly name = 'NonRetryableError';
  readonly retryable = false;
}

export const isNonRetryable = (error: unknown): boolean =>
  (error as { retryable?: unknown } | null | undefined)?.retryable === false;

export function toRunError(error: unknown): RunError {
  const { name, stack, cause } = Object(error) as Partial<Error>;
  // `fetch failed` says nothing without its cause.
  const because = cause === undefined ? '' : ` (${messageOf(cause)})`;
  return {
    name: typeof name === 'string' ? name : 'Error',
    message: messageOf(error) + because,
    code: error instanceof HeddleError ? error.code : undefined,
    stack: typeof stack === 'string' && !(error instanceof HeddleError) ? stack : undefined,
  };
}
