import { timingSafeEqual } from 'node:crypto';
import type { SecretReader } from '../aws/secrets.ts';
import { digest } from '../digest.ts';
import { HeddleError } from '../errors.ts';

/** How long a replaced root key goes on working. */
const ROOT_KEY_MAX_AGE_MS = 60_000;

/** A mismatch reads the secret again, so a new key works soon, but wrong keys cannot run up a bill. */
const ROOT_KEY_RECHECK_MS = 5000;

export interface Caller {
  readonly keyName: string;
  readonly keyLast4: string;
}

export interface Keyring {
  readonly rootKey: SecretReader;
}

export async function authenticate(headers: Record<string, string | undefined>, { rootKey }: Keyring): Promise<Caller> {
  const key = headers['x-frigg-admin-api-key']?.trim() || /^\s*bearer\s+(.*\S)/i.exec(headers.authorization ?? '')?.[1];
  if (!key) {
    const message = 'This route needs a key. Send "Authorization: Bearer KEY" or "x-frigg-admin-api-key: KEY".';
    throw new HeddleError(401, 'UNAUTHORIZED', message);
  }
  if (isSame(key, await rootKey(ROOT_KEY_MAX_AGE_MS)) || isSame(key, await rootKey(ROOT_KEY_RECHECK_MS))) {
    return { keyName: 'root', keyLast4: key.slice(-4) };
  }
  throw new HeddleError(401, 'UNAUTHORIZED', 'The key is not valid. Check that it is whole and belongs to this app.');
}

/** Digests have one length, so the time taken shows neither the key's length nor its content. */
const isSame = (given: string, expected: string): boolean => timingSafeEqual(digest(given), digest(expected.trim()));
