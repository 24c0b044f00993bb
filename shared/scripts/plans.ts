import { HeddleError } from '../errors.ts';
import type { RunPlan } from '../runs/record.ts';
import { quote } from '../text.ts';
import type { ScriptInfo } from './schemas.ts';

const DEFAULT_TIMEOUT_MS = 5 * 60_000;

export function findScript<Script extends { readonly name: string }>(scripts: readonly Script[], name: string): Script {
  const found = scripts.find((script) => script.name === name);
  if (found) return found;
  const near = scripts.find((script) => script.name.toLowerCase() === name.toLowerCase());
  const remedy = near ? `Did you mean "${near.name}"?` : 'GET /admin/scripts lists them.';
  throw new HeddleError(404, 'SCRIPT_NOT_FOUND', `Unknown script ${quote(name)}: not found. ${remedy}`);
}

/** `withinMs` lowers the timeout of a script that does not declare its own. */
export function planScript(
  script: ScriptInfo,
  cause: Omit<RunPlan, 'kind' | 'name' | 'policy'>,
  withinMs = Infinity,
): RunPlan {
  const { name, version, timeoutMs = Math.min(DEFAULT_TIMEOUT_MS, withinMs), maxRetries, backoff, backoffMs } = script;
  return { ...cause, kind: 'script', name, version, policy: { timeoutMs, maxRetries, backoff, backoffMs } };
}
