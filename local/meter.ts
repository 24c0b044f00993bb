/** How often one caller made one kind of call. */
export interface CallCount {
  /** A function's name, or `outside`. Lambda's polling counts for the function that it feeds. */
  readonly caller: string;
  /** As in `dynamodb:PutItem`, `lambda:Invoke` or `POST /processes`. */
  readonly operation: string;
  count: number;
  /** DynamoDB's capacity units, indexes included. */
  readUnits: number;
  writeUnits: number;
  /** For `lambda:Invoke`: how long the handler ran in all, and the most memory that one of its processes has held. */
  durationMs?: number;
  peakMemoryMb?: number;
  /** That time by the function's configured memory, which is what Lambda bills. */
  gbSeconds?: number;
}

export type Usage = Partial<
  Pick<CallCount, 'count' | 'readUnits' | 'writeUnits' | 'durationMs' | 'peakMemoryMb' | 'gbSeconds'>
>;

export interface Meter {
  record(caller: string, operation: string, usage?: Usage): void;
  /** The counts since the last reading. */
  take(): CallCount[];
}

export function createMeter(): Meter {
  const counts = new Map<string, CallCount>();
  return {
    record(caller, operation, { count = 1, readUnits = 0, writeUnits = 0, durationMs, peakMemoryMb, gbSeconds } = {}) {
      const key = `${caller} ${operation}`;
      const entry = counts.get(key) ?? { caller, operation, count: 0, readUnits: 0, writeUnits: 0 };
      entry.count += count;
      entry.readUnits += readUnits;
      entry.writeUnits += writeUnits;
      if (durationMs !== undefined) entry.durationMs = (entry.durationMs ?? 0) + durationMs;
      if (peakMemoryMb !== undefined) entry.peakMemoryMb = Math.max(entry.peakMemoryMb ?? 0, peakMemoryMb);
      if (gbSeconds !== undefined) entry.gbSeconds = (entry.gbSeconds ?? 0) + gbSeconds;
      counts.set(key, entry);
    },
    take() {
      const taken = [...counts.values()];
      counts.clear();
      return taken;
    },
  };
}
