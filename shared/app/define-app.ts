import * as z from 'zod';
import { HeddleError } from '../errors.ts';
import { validate } from '../input/validate.ts';
import type { ProcessGuard } from '../processes/states.ts';

export interface AppOptions {
  /** Part of the stacks' names, so changing it after a deployment makes a new, empty app. */
  readonly name: string;
  /**
   * Rules on process transitions, on top of the state diagram.
   * @default - none, and the process consumer holds none of the app's code
   */
  readonly processGuards?: readonly ProcessGuard[];
  /**
   * Variables for the functions that run the app's code. They appear in the template, so keep secrets out.
   * @default - none
   */
  readonly environment?: Readonly<Record<string, string>>;
}

export type App = Required<AppOptions>;

const appOptions = z.strictObject({
  name: z.string().regex(/^[A-Za-z0-9][\w-]{0,39}$/, 'must be 1 to 40 ASCII letters, digits, - or _, such as "acme"'),
  processGuards: z
    .array(z.custom<ProcessGuard>((value) => typeof value === 'function', 'must be a function'))
    .default([]),
  environment: z
    .record(
      z.string().regex(/^(?!HEDDLE_|AWS_)[A-Za-z]\w+$/, 'must be a variable name not starting with HEDDLE_ or AWS_'),
      z.string(),
    )
    .default({}),
});

/**
 * Declares an app. Make it the default export of the app file.
 *
 * @example
 * export default defineApp({ name: 'acme' });
 */
export function defineApp(options: AppOptions): App {
  try {
    return validate(appOptions, options);
  } catch (error) {
    if (!(error instanceof HeddleError)) throw error;
    throw new HeddleError(400, 'INVALID_DEFINITION', error.message.replace('Invalid input.', 'The app is not valid.'));
  }
}
