import { createHash } from 'node:crypto';
import type { Collection } from '../state.ts';

const WINDOW_MS = 5 * 60_000;

export interface FifoEntry {
  readonly Id?: string;
  readonly MessageBody?: string;
  readonly MessageGroupId?: string;
  readonly MessageDeduplicationId?: string;
}

/** SQS remembers deduplication ids for five minutes whatever happens to its clients. fauxqs forgets them on restart. */
export interface DeduplicationWindow {
  has(key: string): boolean;
  add(key: string, sentAt: number): void;
}

const sha256 = (text: string): string => createHash('sha256').update(text).digest('hex');

/** Heddle's queues deduplicate within a group, and fauxqs across the queue, so this key is what fauxqs is given. */
export function deduplicationKey(queue: string, entry: FifoEntry): string {
  return sha256(`${queue} ${entry.MessageGroupId} ${entry.MessageDeduplicationId ?? sha256(entry.MessageBody ?? '')}`);
}

export function openDeduplicationWindow(stored: Collection<number>): DeduplicationWindow {
  const sentTimes = new Map(stored.entries().toSorted(([, a], [, b]) => a - b));
  const has = (key: string): boolean => Date.now() - (sentTimes.get(key) ?? 0) < WINDOW_MS;
  return {
    has,
    add(key, sentAt) {
      for (const oldest of sentTimes.keys()) {
        if (has(oldest)) break;
        sentTimes.delete(oldest);
        stored.delete(oldest);
      }
      if (has(key)) return;
      sentTimes.set(key, sentAt);
      stored.set(key, sentAt);
    },
  };
}
