import * as z from 'zod';
import type { Keyring } from '../auth/authenticate.ts';
import type { SigningKeys } from '../deliveries/signing-keys.ts';
import { HeddleError } from '../errors.ts';
import { routesUsing } from '../http/route.ts';
import type { AddressPolicy } from '../outbound/destination.ts';
import type { Scheduling } from '../schedules/sync.ts';
import { quote } from '../text.ts';
import type { Registry } from '../vault.ts';

export interface QstashServices extends Keyring, Scheduling, Registry, AddressPolicy {
  readonly signingKeys: SigningKeys;
}

export const route = routesUsing<QstashServices>();

/** The shapes are QStash's, and its own client is the check on them. */
export const replies = { 200: z.unknown(), 201: z.unknown(), 202: z.unknown() };

/** Of a queue, a URL group, a schedule, a flow-control key or a label. */
export const name = z
  .string()
  .trim()
  .regex(/^[\w.-]{1,200}$/, 'must be 1 to 200 ASCII letters, digits, dots, hyphens or underscores');

export const named = z.object({ name });

/** How long a request that goes through many messages may work before it answers. */
export const WORK_FOR_MS = 40_000;

export function notFound(what: string, id: string, remedy = 'Check the name.'): HeddleError {
  return new HeddleError(404, 'NOT_FOUND', `${what} ${quote(id)} not found. ${remedy}`);
}

export const overQuota = (quota: string, limit: number, remedy: string): HeddleError =>
  new HeddleError(412, 'QUOTA_EXCEEDED', `quota ${quota} exceeded, current limit: ${limit}. ${remedy}`);

export const unfinished = (what: string): HeddleError =>
  new HeddleError(503, 'TIMEOUT', `${what} Repeat the request to go on.`, { retryAfterSeconds: 1 });
