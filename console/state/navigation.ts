import { withQuery, type Query } from './api.ts';
import { createStore } from './store.ts';

export const BASE = '/console';

export const address = createStore(new URL(location.href));

/** `to` is a path within the console. */
export function navigate(to: string, how: 'pushState' | 'replaceState' = 'pushState'): void {
  history[how](null, '', BASE + to);
  address.set(new URL(location.href));
}

addEventListener('popstate', () => address.set(new URL(location.href)));

addEventListener('click', (event) => {
  const href = (event.target as Element).closest('a')?.getAttribute('href');
  if (!href?.startsWith(`${BASE}/`) || event.ctrlKey || event.metaKey || event.shiftKey) return;
  event.preventDefault();
  navigate(href.slice(BASE.length));
});

/** Filters live in the address, so that it can be shared. */
export function useQuery(): [Readonly<Record<string, string>>, (change: Query) => void] {
  const { pathname, searchParams } = address.use();
  const change = (fields: Query): void =>
    navigate(
      withQuery(pathname.slice(BASE.length), { ...Object.fromEntries(address.get().searchParams), ...fields }),
      'replaceState',
    );
  return [Object.fromEntries(searchParams), change];
}
