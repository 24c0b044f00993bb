import { HeddleError, messageOf } from '../errors.ts';
import type { RunError } from '../runs/record.ts';
import { clip } from '../text.ts';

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

/** Makes an error small enough for a run's record. */
export function fitError({ name, message, code, stack }: RunError, mask = (text: string): string => text): RunError {
  return {
    name: clip(mask(name), 100),
    message: clip(mask(message), 4096),
    code: code && clip(code, 100),
    stack: stack && clip(mask(stack), 4096),
  };
}
