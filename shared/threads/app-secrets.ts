import type { SecretReader } from '../aws/secrets.ts';
import { HeddleError } from '../errors.ts';
import { quote } from '../text.ts';

const MAX_AGE_MS = 60_000;
const RECHECK_MS = 2000;

/** Masking anything shorter would blot out ordinary words and numbers. */
const MIN_MASKED_LENGTH = 6;

export interface AppSecrets {
  get(name: string): Promise<string>;
  /** Replaces each value that has been handed out, also where it is escaped for JSON or a URL. */
  mask(text: string): string;
}

/** All of an app's secrets are one JSON object in one Secrets Manager secret, which is billed per secret. */
export function openAppSecrets(read: SecretReader): AppSecrets {
  let revealed: string[] = [];

  async function find(name: string, maxAgeMs: number): Promise<string | undefined> {
    const text = await read(maxAgeMs);
    try {
      const values = JSON.parse(text) as Record<string, unknown>;
      if (!Object.hasOwn(values, name)) return undefined;
      return typeof values[name] === 'string' ? values[name] : JSON.stringify(values[name]);
    } catch {
      throw new HeddleError(
        500,
        'SECRET_NOT_FOUND',
        'The app\'s secret in Secrets Manager must be a JSON object, such as {"NAME": "value"}.',
      );
    }
  }

  return {
    async get(name) {
      const value = (await find(name, MAX_AGE_MS)) ?? (await find(name, RECHECK_MS));
      if (value === undefined) {
        const remedy = "Locally, put it in .env. When deployed, add it to the JSON in the stack's AppSecretsArn.";
        throw new HeddleError(500, 'SECRET_NOT_FOUND', `The secret ${quote(name)} is not set. ${remedy}`);
      }
      const forms = [
        value,
        JSON.stringify(value).slice(1, -1),
        encodeURIComponent(value.toWellFormed()),
        ...value.split(/\r?\n/),
      ];
      revealed = [...new Set([...revealed, ...forms])]
        .filter(({ length }) => length >= MIN_MASKED_LENGTH)
        .toSorted((a, b) => b.length - a.length);
      return value;
    },
    mask: (text) => revealed.reduce((masked, value) => masked.replaceAll(value, '[secret]'), text),
  };
}

/** Parses JSON, with its keys and its text masked. */
export function parseMasked(json: string | undefined, mask: AppSecrets['mask']): unknown {
  if (json === undefined) return undefined;
  if (mask(json) === json) return JSON.parse(json);
  return JSON.parse(json, (_key, value: unknown) => {
    if (typeof value === 'string') return mask(value);
    if (typeof value !== 'object' || value === null || Array.isArray(value)) return value;
    return Object.fromEntries(Object.entries(value).map(([key, each]) => [mask(key), each]));
  });
}
