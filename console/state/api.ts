import { createStore } from './store.ts';

const STORED_KEY = 'heddle-key';

/** A link carries the key after its #, which no server sees. It is taken out of the address at once. */
function keyInLink(): string | undefined {
  const key = new URLSearchParams(location.hash.slice(1)).get('key');
  if (!key) return undefined;
  sessionStorage.setItem(STORED_KEY, key);
  history.replaceState(null, '', location.pathname + location.search);
  return key;
}

export const session = createStore<{ key?: string | null; reason?: string }>({
  key: keyInLink() ?? sessionStorage.getItem(STORED_KEY) ?? localStorage.getItem(STORED_KEY),
});

addEventListener('hashchange', () => session.set({ key: keyInLink() ?? session.get().key }));

export function signIn(key: string, isRemembered: boolean): void {
  (isRemembered ? localStorage : sessionStorage).setItem(STORED_KEY, key);
  session.set({ key });
}

export function signOut(reason?: string): void {
  for (const storage of [localStorage, sessionStorage]) storage.removeItem(STORED_KEY);
  session.set({ reason });
}

export type Query = Readonly<Record<string, string | number | undefined>>;

export function withQuery(path: string, query: Query): string {
  const given = Object.entries(query).flatMap(([name, value]) => (value ? [[name, String(value)]] : []));
  return given.length > 0 ? `${path}${path.includes('?') ? '&' : '?'}${new URLSearchParams(given)}` : path;
}

/** A path with each of its values escaped. */
export const at = (parts: TemplateStringsArray, ...values: string[]): string =>
  String.raw({ raw: parts }, ...values.map(encodeURIComponent));

export async function api<Reply>(method: string, path: string, body?: unknown): Promise<Reply> {
  const response = await fetch(path, {
    method,
    headers: { authorization: `Bearer ${session.get().key}`, 'content-type': 'application/json' },
    body: body === undefined ? undefined : JSON.stringify(body),
  }).catch(() => Promise.reject(new Error('The app did not answer. Check your connection, and that it is running.')));
  const reply = (await response.json().catch(() => ({}))) as Reply & { error?: string };
  if (response.ok) return reply;
  if (response.status === 401) signOut(reply.error);
  throw new Error(reply.error ?? `The app answered ${response.status}. Try again.`);
}
