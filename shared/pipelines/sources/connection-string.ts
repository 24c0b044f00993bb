import { unescape } from 'node:querystring';
import { badSource } from './limits.ts';

export interface Server {
  readonly host: string;
  readonly port: number | undefined;
}

export interface Connection {
  readonly scheme: string;
  readonly user: string | undefined;
  readonly password: string | undefined;
  readonly servers: readonly [Server, ...Server[]];
  readonly database: string | undefined;
  /** By lower-case name. */
  readonly options: ReadonlyMap<string, string>;
}

export function readServer(text: string): Server {
  const [, bracketed, name, port] =
    /^(?:\[([\da-f:.]+)\]|([\p{L}\p{N}_.-]+))(?::(\d{1,5}))?$/iu.exec(text.trim()) ?? [];
  const host = bracketed ?? name;
  if (host && Number(port ?? 1) <= 65_535) return { host, port: port === undefined ? undefined : Number(port) };
  throw badSource('The host must be a name or an address, with or without a port. A socket path cannot be used.');
}

/** Drivers are never given the string itself: its options could name a local file, a socket or the function's own credentials. */
export function readConnectionString(text: string): Connection {
  const [, scheme, userInfo, hosts, path = '', query] =
    /^(?:jdbc:)?([a-z+]+):\/\/(?:(.*)@)?([^/?@]+)(?:\/([^?@]*))?(?:\?([^@]*))?$/i.exec(text.trim()) ?? [];
  if (!scheme || !hosts)
    throw badSource('The connection string must look like postgres://user:password@host:5432/database.');
  const [user, ...password] = userInfo?.split(':') ?? [];
  return {
    scheme: scheme.toLowerCase(),
    user: user && unescape(user),
    password: password.length > 0 ? unescape(password.join(':')) : undefined,
    servers: hosts.split(',').map(readServer) as [Server],
    database: unescape(path) || undefined,
    options: new Map([...new URLSearchParams(query)].map(([name, value]) => [name.toLowerCase(), value])),
  };
}
