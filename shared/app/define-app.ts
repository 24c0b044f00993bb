import * as z from 'zod';
import { eventSchemas, type Events, type EventSchemas } from '../events/define-events.ts';
import type { AnyJob } from '../jobs/define-job.ts';
import { isDestination } from '../outbound/address-rules.ts';
import type { ProcessGuard } from '../processes/states.ts';
import type { AnyScript } from '../scripts/define-script.ts';
import { checkDefinition, isFunction } from './definition.ts';

export interface AppOptions<Jobs extends AnyJob = AnyJob, Schemas extends EventSchemas = EventSchemas> {
  /** Part of the stacks' names, so changing it after a deployment makes a new, empty app. */
  readonly name: string;
  /** @default - none */
  readonly scripts?: readonly AnyScript[];
  /** @default - none */
  readonly jobs?: readonly Jobs[];
  /**
   * The webhooks that the app sends: a schema for each name, as it is or through `defineEvents`.
   * @default - none
   */
  readonly events?: Events<Schemas> | Schemas;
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
  /**
   * How long a run is kept after it ends.
   * @default 30
   */
  readonly runRetentionDays?: number;
  /**
   * Private addresses, CIDR ranges or host names that Heddle may call, such as a monitor inside your VPC.
   * @default - only public addresses
   */
  readonly allowedDestinations?: readonly string[];
}

export type App<Jobs extends AnyJob = AnyJob, Schemas extends EventSchemas = EventSchemas> = Required<
  Omit<AppOptions<Jobs>, 'events'>
> & { readonly events: Schemas };

function definitions<Definition extends { kind: string; name: string }>(
  kind: Definition['kind'],
  maker: string,
): z.ZodType<Definition[]> {
  const definition = z.custom<Definition>(
    (value) => (value as Partial<Definition> | undefined)?.kind === kind,
    `must be made by ${maker}`,
  );
  return z
    .array(definition)
    .superRefine((all, context) => {
      for (const [index, { name }] of all.entries()) {
        if (all.findIndex((other) => other.name === name) === index) continue;
        context.addIssue({
          code: 'custom',
          path: [index],
          message: `duplicate ${kind} name "${name}"; rename or remove one`,
        });
      }
    })
    .default([]);
}

const variableName = z
  .string()
  .regex(/^(?!HEDDLE_|AWS_)[A-Za-z]\w+$/, 'must be a variable name not starting with HEDDLE_ or AWS_');

const appOptions = z.strictObject({
  name: z.string().regex(/^[A-Za-z0-9][\w-]{0,39}$/, 'must be 1 to 40 ASCII letters, digits, - or _, such as "acme"'),
  scripts: definitions<AnyScript>('script', 'defineScript'),
  jobs: definitions<AnyJob>('job', 'defineJob'),
  events: z.preprocess(
    (given) => ((given as Events | undefined)?.kind === 'events' ? (given as Events).schemas : given),
    eventSchemas.default({}),
  ),
  processGuards: z.array(isFunction<ProcessGuard>()).default([]),
  environment: z.record(variableName, z.string()).default({}),
  runRetentionDays: z.number().positive().max(3650).default(30),
  allowedDestinations: z
    .array(z.string().trim().refine(isDestination, 'must be an address, a CIDR range, a host name or *.domain'))
    .default([]),
});

/**
 * Declares an app. Make it the default export of the app file.
 *
 * @example
 * export default defineApp({ name: 'acme', scripts: [repair] });
 */
export function defineApp<Jobs extends AnyJob = never, Schemas extends EventSchemas = Record<never, never>>(
  options: AppOptions<Jobs, Schemas>,
): App<Jobs, Schemas> {
  return checkDefinition('The app', appOptions, options) as unknown as App<Jobs, Schemas>;
}
