/** Keys by the time at which each falls due. Finding that nothing is due costs one comparison. */
export interface DueQueue {
  /** Replaces the key's time. Without a time, it takes the key out. */
  set(key: string, at: number | undefined): void;
  /** Takes out the keys that are due, earliest first. */
  takeDue(now: number): string[];
}

type Slot = readonly [key: string, at: number];

export function createDueQueue(): DueQueue {
  const times = new Map<string, number>();
  // A binary heap. A slot that disagrees with `times` is stale, and is dropped when it comes to the top.
  let heap: Slot[] = [];
  const timeAt = (index: number): number => heap[index]?.[1] ?? Infinity;

  function swap(a: number, b: number): void {
    [heap[a], heap[b]] = [heap[b] as Slot, heap[a] as Slot];
  }

  function push(slot: Slot): void {
    let index = heap.push(slot) - 1;
    for (let parent = (index - 1) >> 1; index > 0 && timeAt(index) < timeAt(parent); parent = (index - 1) >> 1) {
      swap(index, parent);
      index = parent;
    }
  }

  function pop(): Slot {
    swap(0, heap.length - 1);
    const top = heap.pop() as Slot;
    for (let index = 0; ;) {
      const left = 2 * index + 1;
      const child = timeAt(left + 1) < timeAt(left) ? left + 1 : left;
      if (timeAt(child) >= timeAt(index)) return top;
      swap(index, child);
      index = child;
    }
  }

  return {
    set(key, at) {
      if (at === undefined) times.delete(key);
      else {
        times.set(key, at);
        push([key, at]);
      }
      // Stale slots far in the future would otherwise pile up. A sorted array is a heap.
      if (heap.length > 2 * times.size + 1000) heap = [...times].toSorted((a, b) => a[1] - b[1]);
    },
    takeDue(now) {
      const due: string[] = [];
      while (timeAt(0) <= now) {
        const [key, at] = pop();
        if (times.get(key) !== at) continue;
        times.delete(key);
        due.push(key);
      }
      return due;
    },
  };
}
