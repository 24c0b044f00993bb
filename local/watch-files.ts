import { unwatchFile, watchFile } from 'node:fs';

const POLL_INTERVAL_MS = 250;

export interface FileWatcher {
  add(files: readonly string[]): void;
  close(): void;
}

/** Polls, which also works for editors that replace a file, for files that do not exist yet, and in containers. */
export function watchFiles(onChange: () => void): FileWatcher {
  const watched = new Set<string>();
  const listener = (now: { mtimeMs: number }, before: { mtimeMs: number }): void => {
    if (now.mtimeMs !== before.mtimeMs) onChange();
  };
  return {
    add(files) {
      for (const file of files) {
        if (!watched.has(file)) watchFile(file, { interval: POLL_INTERVAL_MS }, listener);
        watched.add(file);
      }
    },
    close() {
      for (const file of watched) unwatchFile(file, listener);
    },
  };
}
