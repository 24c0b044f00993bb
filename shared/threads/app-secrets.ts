import type { SecretReader } from '../aws/secrets.ts';
import { HeddleError } from '../errors.ts';
import { quote } from '../text.ts';

const MAX_AGE_MS = 60_000;
const RECHECK_MS = 2000;

/** Masking anything shorter would blot out ordinary words and numbers. */
const MIN_MASKED_LENGTH = 6;

/** A worker may go through any number of integrations, and each line is searched for all that it holds. */
const MAX_HIDDEN = 2000;

export interface AppSecrets {
  /** Also masks the text in a value, such as an integration's credentials, but for any that `shown` has as well. */
  hide(value: unknown, shown?: unknown): void;
  get(name: string): Promise<string>;
  /** Replaces each value that has been handed out, also where it is escaped for JSON or a URL. */
  mask(text: string): string;
}

/** All of an app's secrets are one JSON object in one Secrets Manager secret, which is billed per secret. */
export function openAppSecrets(read: SecretReader): AppSecrets {
  const [own, hidden] = [new Set<string>(), new Set<string>()];
  let revealed: string[] | undefined;

  function reveal(value: string, into: Set<string>): void {
    const forms = [
      value,
      JSON.stringify(value).slice(1, -1),
      encodeURIComponent(value.toWellFormed()),
      ...value.split(/\r?\n/),
    ];
    for (const form of forms.filter(({ length }) => length >= MIN_MASKED_LENGTH)) {
      if (!into.delete(form)) revealed = undefined;
      into.add(form);
    }
    for (const oldest of hidden) if (hidden.size <= MAX_HIDDEN || !hidden.delete(oldest)) break;
  }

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
      reveal(value, own);
      return value;
    },
    hide(value, shown) {
      const open = new Set(textsIn(shown));
      for (const text of textsIn(value)) if (!open.has(text)) reveal(text, hidden);
    },
    mask: (text) =>
      (revealed ??= [...own, ...hidden].toSorted((a, b) => b.length - a.length)).reduce(
        (masked, value) => masked.replaceAll(value, '[secret]'),
        text,
      ),
  };
}

const textsIn = (value: unknown): string[] =>
  typeof value === 'string' ? [value] : Object.values(Object(value) as object).flatMap(textsIn);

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
