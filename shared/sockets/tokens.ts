import type { SocketApi } from '../aws/socket-api.ts';
import { HeddleError, isErrorNamed } from '../errors.ts';
import type { Registry } from '../vault.ts';
import type { SocketToken, Subject } from './protocol.ts';

const PREFIX = 'hst_';
const PURPOSE = 'socket token';

export const isSocketToken = (text: string): boolean => text.startsWith(PREFIX);

/** Nothing is stored: the token is its own claim, encrypted. */
export async function issueToken(
  { vault, sockets }: Registry & { readonly sockets: SocketApi },
  subject: Subject,
  seconds: number,
): Promise<SocketToken> {
  const until = Date.now() + seconds * 1000;
  const token = PREFIX + (await vault.seal(PURPOSE, { subject, until }));
  return { token, url: `${sockets.url}?token=${token}`, expiresAt: new Date(until).toISOString() };
}

export async function readToken({ vault }: Registry, token: string): Promise<Subject> {
  const claim = await vault
    .open<{ subject: Subject; until: number }>(PURPOSE, token.slice(PREFIX.length))
    .catch((error: unknown) => (isErrorNamed(error, 'DECRYPTION_FAILED') ? undefined : Promise.reject(error)));
  if (claim && claim.until > Date.now()) return claim.subject;
  throw new HeddleError(401, 'UNAUTHORIZED', 'The token is not valid, or has expired. Ask for a new one.');
}
