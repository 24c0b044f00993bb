import { quote } from '../text.ts';
import { invalidDefinition } from './definition.ts';

/** The name of a secret. It never holds the value. */
export interface SecretReference {
  readonly secretName: string;
}

/** Every name that the app has passed to `secret`, for the manifest. */
export const declaredSecrets = new Set<string>();

/**
 * Names a secret, which is read from the environment or `.env` locally, and from Secrets Manager when deployed.
 *
 * @example
 * const token = secret('CRM_TOKEN');
 * defineScript({ name: 'sync', run: async (_params, ctx) => callCrm(await ctx.secrets.get(token)) });
 */
export function secret(name: string): SecretReference {
  if (!/^[A-Za-z_]\w{0,127}$/.test(name)) {
    throw invalidDefinition(
      `The secret name ${quote(String(name).slice(0, 4))}…`,
      'Pass a name such as CRM_TOKEN, not the value.',
    );
  }
  declaredSecrets.add(name);
  return { secretName: name };
}
