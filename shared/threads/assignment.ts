import type { App } from '../app/define-app.ts';
import { findDefinition } from '../app/find-definition.ts';
import { parseWith } from '../app/user-schema.ts';
import { HeddleError, isErrorNamed, messageOf } from '../errors.ts';
import type { AnyJob } from '../jobs/define-job.ts';
import type { AnyScript } from '../scripts/define-script.ts';
import { createContext, type Link } from './create-context.ts';
import { isNonRetryable, toRunError } from './failures.ts';
import type { Assignment, ThreadResult } from './protocol.ts';
import { toJsonText } from './reporter.ts';

/** Runs one attempt of the app's code. */
export async function performAssignment(app: App, assignment: Assignment, link: Link): Promise<ThreadResult> {
  let definition;
  try {
    definition =
      assignment.kind === 'job'
        ? findDefinition('job', app.jobs, assignment.name)
        : findDefinition('script', app.scripts, assignment.name);
  } catch (error) {
    return { status: 'FAILED', error: toRunError(error), isFinal: true };
  }
  return performDefinition(definition, assignment, link);
}

export async function performDefinition(
  definition: AnyJob | AnyScript,
  assignment: Assignment,
  link: Link,
): Promise<ThreadResult> {
  let input;
  try {
    input = await parseWith(definition.input, assignment.input);
  } catch (error) {
    return { status: 'FAILED', error: toRunError(error), isFinal: true };
  }

  const { context, settle } = createContext(assignment, link);
  let output: unknown;
  let continued: ThreadResult | undefined;
  link.post({ type: 'began' });
  try {
    try {
      output = await definition.run(input as never, context);
    } finally {
      continued = await settle();
    }
  } catch (error) {
    return {
      status: 'FAILED',
      error: toRunError(error),
      isFinal: isNonRetryable(error) || isErrorNamed(error, 'CHAIN_TOO_DEEP'),
    };
  }

  if (continued) return continued;
  try {
    if (definition.kind === 'script') output = await parseWith(definition.output, output);
  } catch (error) {
    const message = messageOf(error).replace(
      'Invalid input.',
      'The code ran, but its result does not match the output schema.',
    );
    return { status: 'FAILED', error: toRunError(new HeddleError(500, 'INVALID_OUTPUT', message)), isFinal: true };
  }
  try {
    return { status: 'COMPLETED', json: toJsonText(output) };
  } catch (error) {
    return {
      status: 'COMPLETED',
      outputNote: `The output was not saved, since it is not JSON: ${messageOf(error).split('\n')[0]}`,
    };
  }
}
