import type { Collection } from '../../state.ts';
import { createDueQueue } from './due-queue.ts';

/** Stored things that fall due. One that is taken or held stays stored, so it is due again after a crash. */
export interface Agenda<Item> {
  get(key: string): Item | undefined;
  all(): Item[];
  put(key: string, item: Item): void;
  /** Stores an item that is not to fall due until it is released. */
  hold(key: string, item: Item): void;
  release(key: string): void;
  delete(key: string): void;
  /** What is due, earliest first. Each is held from then on. */
  takeDue(now: number): [key: string, item: Item][];
}

export function openAgenda<Item extends { readonly dueAt: number | undefined }>(
  stored: Collection<Item>,
): Agenda<Item> {
  const items = new Map(stored.entries());
  const queue = createDueQueue();
  const release = (key: string): void => queue.set(key, items.get(key)?.dueAt);
  for (const key of items.keys()) release(key);

  function hold(key: string, item: Item): void {
    stored.set(key, item);
    items.set(key, item);
    queue.set(key, undefined);
  }

  return {
    get: (key) => items.get(key),
    all: () => [...items.values()],
    put(key, item) {
      hold(key, item);
      release(key);
    },
    hold,
    release,
    delete(key) {
      stored.delete(key);
      items.delete(key);
      queue.set(key, undefined);
    },
    takeDue: (now) => queue.takeDue(now).map((key) => [key, items.get(key) as Item]),
  };
}
