/** What a workflow's code, in its thread, asks of the supervisor. All reading of the clock is the supervisor's. */
import type { CheckedRequest } from '../jobs/schemas.ts';
import type { Policy } from '../runs/record.ts';
import type { StepFailure } from './step-rules.ts';

export type StepRequest = { readonly name: string } & (
  | { readonly type: 'run'; readonly inputJson: string | undefined; readonly timeoutMs: number }
  | { readonly type: 'sleep'; readonly ms?: number; readonly until?: number }
  | { readonly type: 'event'; readonly event: string; readonly timeoutMs: number }
  | { readonly type: 'job'; readonly job: string; readonly request: CheckedRequest }
);

export type StepOutcome = { readonly json: string | undefined } | (StepFailure & { readonly policy: Policy });

export type StepState =
  | { readonly status: 'GO'; readonly attempt: number }
  | { readonly status: 'WAIT'; readonly ms: number; readonly needsNextLeg?: true }
  | {
      readonly status: 'ENDED';
      readonly order: number;
      readonly isReplayed: boolean;
      readonly result?: unknown;
      readonly error?: StepFailure['error'] | undefined;
    };

export interface StepCalls {
  openStep(request: StepRequest): Promise<StepState>;
  closeStep(name: string, outcome: StepOutcome): Promise<StepState>;
  /** The run is about to fail for good, through this step's error if it was one. */
  failWorkflow(thrownBy: string | undefined): Promise<void>;
}
