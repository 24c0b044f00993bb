/** Makes chosen calls go wrong, for tests. */
export interface Fault {
  /** An AWS operation such as `dynamodb:PutItem`, or a route of the HTTP API such as `POST /processes`. */
  readonly operation: string;
  /**
   * - `fail`: a 500, and nothing happens.
   * - `refuse`: an AWS call is refused as invalid.
   * - `throttle`: refused for being too frequent.
   * - `lose-reply`: it takes effect, and the connection is cut before the reply.
   * - `fail-entry`: the first entry of an SQS batch fails inside a 200.
   * - `duplicate`: it takes effect twice.
   * - `late`: the messages of a batch for a standard queue arrive three seconds late.
   * - `stale`: a query finds nothing, as an index that lags may.
   * - `hold`: it waits until the fault is removed.
   */
  readonly effect:
    | 'fail'
    | 'refuse'
    | 'throttle'
    | 'lose-reply'
    | 'fail-entry'
    | 'duplicate'
    | 'late'
    | 'stale'
    | 'hold';
  /** A function's name, such as `process-consumer`, or `outside`. Any by default. */
  readonly caller?: string;
  /** Only calls whose path or body has this text. */
  readonly containing?: string;
  /** How many calls it hits. All of them by default. */
  readonly times?: number;
}

export interface FaultTable {
  add(fault: Fault): number;
  remove(id: number): void;
  hits(id: number): number;
  /** The effect to apply to this call, if any. A held call returns from here once it is let go. */
  strike(call: { operation: string; caller: string; url: string; body: Buffer }): Promise<Fault['effect'] | undefined>;
}

export function createFaultTable(): FaultTable {
  const entries: { fault: Fault; hits: number; isRemoved: boolean; removal: PromiseWithResolvers<void> }[] = [];
  return {
    add: (fault) => entries.push({ fault, hits: 0, isRemoved: false, removal: Promise.withResolvers() }) - 1,
    remove(id) {
      const entry = entries[id];
      if (entry) entry.isRemoved = true;
      entry?.removal.resolve();
    },
    hits: (id) => entries[id]?.hits ?? 0,
    async strike({ operation, caller, url, body }) {
      const entry = entries.find(
        ({ fault, hits, isRemoved }) =>
          !isRemoved &&
          hits < (fault.times ?? Infinity) &&
          fault.operation === operation &&
          (fault.caller ?? caller) === caller &&
          (fault.containing === undefined || url.includes(fault.containing) || body.includes(fault.containing)),
      );
      if (!entry) return undefined;
      entry.hits += 1;
      if (entry.fault.effect !== 'hold') return entry.fault.effect;
      await entry.removal.promise;
      return undefined;
    },
  };
}
