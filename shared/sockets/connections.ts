/** Who is behind each connection. API Gateway shows headers and the query only on connecting. */
import { identify, type AppHost, type Identity } from '../app-routes/identify.ts';
import { changeDocument, readDocument, toTtl, type Document } from '../aws/versioned.ts';
import { HeddleError } from '../errors.ts';
import type { Registry } from '../vault.ts';
import { addConnection, CONNECTION_LIFETIME_MS, dropConnections, type Owner } from './presence.ts';
import type { Subject } from './protocol.ts';
import { isSocketToken, readToken } from './tokens.ts';

export interface Connection extends Identity {
  readonly id: string;
  /** What its token is limited to. */
  readonly only?: Subject;
  readonly until: number;
  readonly subjects: readonly Subject[];
}

export const connectionDocument = ({ registry }: Registry, id: string): Document<Connection> => ({
  table: registry,
  key: { pk: `connection#${id}`, sk: 'connection' },
  label: 'a connection',
  attributes: ({ until }) => ({ ttl: toTtl(until + CONNECTION_LIFETIME_MS) }),
});

/** The root key cannot be revoked, so its connections need no list. */
const ownerOf = ({ user, caller }: Identity): Owner | undefined =>
  user ? `user#${user.id}` : caller && caller.id !== 'root' ? `key#${caller.id}` : undefined;

export async function connect(host: AppHost, id: string, request: Request, requestId: string): Promise<void> {
  const token = new URL(request.url).searchParams.get('token')?.trim() || undefined;
  const identity: Identity & Pick<Connection, 'only'> =
    token && isSocketToken(token)
      ? { only: await readToken(host, token) }
      : await identify(host, request, requestId, token);
  const until = Math.min(Date.now() + CONNECTION_LIFETIME_MS, Date.parse(identity.caller?.expiresAt ?? '') || Infinity);
  await changeDocument(connectionDocument(host, id), () => ({ ...identity, id, until, subjects: [] }));
  const owner = ownerOf(identity);
  if (owner) await addConnection(host, owner, id, identity.user);
}

export async function findConnection(services: Registry, id: string): Promise<Connection> {
  const { value } = await readDocument(connectionDocument(services, id));
  if (value && value.until > Date.now()) return value;
  throw new HeddleError(401, 'UNAUTHORIZED', 'This connection has expired. Connect again.');
}

/** Gives what the connection was subscribed to. */
export async function disconnect(host: AppHost, id: string): Promise<readonly Subject[]> {
  const document = connectionDocument(host, id);
  const { value } = await readDocument(document);
  const owner = value && ownerOf(value);
  if (owner) await dropConnections(host, owner, [id]);
  await host.registry.delete(document.key);
  return value?.subjects ?? [];
}
