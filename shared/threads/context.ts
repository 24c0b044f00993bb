import type { SecretReference } from '../app/secret.ts';
import type { ProcessClient } from '../client/process-client.ts';
import type { LogLevel } from '../runs/logs.ts';
import type { Trigger } from '../runs/record.ts';
import type { QueuedExecution } from '../scripts/schemas.ts';

export interface ScriptRequest {
  readonly scriptName: string;
  readonly params?: unknown;
}

/** What a run's code is given. It stops working when the attempt ends. */
export interface RunContext {
  readonly runId: string;
  /** From 1. */
  readonly attempt: number;
  readonly trigger: Trigger;
  /** The time that a scheduled run is for, in ISO 8601. It stays the same on a retry. */
  readonly scheduledAt: string | undefined;
  /** Aborts on a timeout or a cancel, and when the attempt ends. Half a second later the code is stopped regardless. */
  readonly signal: AbortSignal;
  /** Adds a line to the run's log, which can be read while it runs. */
  log(level: LogLevel, message: string, data?: unknown): void;
  /** Sets the run's `progress` to any small JSON value, such as `{ done: 40, total: 100 }`. */
  progress(value: unknown): void;
  /** Fails the run for good, without a retry. */
  fail(reason: string | Error): never;
  /** Updates that you do not await are sent before the attempt ends. */
  readonly process: ProcessClient;
  /** A value read here is masked in the run's logs, errors and output. */
  readonly secrets: { get(name: SecretReference | string): Promise<string> };
  /** Starts a script as a child of this run. A retry of this run starts it again. */
  queueScript(scriptName: string, params?: unknown): Promise<QueuedExecution>;
  /** All of the requests are checked before any is started. */
  queueScriptBatch(requests: readonly ScriptRequest[]): Promise<QueuedExecution[]>;
}
