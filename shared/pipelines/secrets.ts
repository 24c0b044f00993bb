/** Where a pipeline's configuration holds secrets, and which address each of them goes to. */
import { invalidInput } from '../input/validate.ts';
import type { PipelineConfig } from './schemas.ts';

export const MASK = '********';

const OPEN_HEADERS = /^(accept(-.*)?|content-type|user-agent)$/i;
const SECRET_NAME = /token|secret|passw|pwd|key$|^sig(nature)?$|^auth$|^code$/i;
const AUTH_SECRETS = ['apiKey', 'token', 'password', 'clientSecret'];

type Guarded = Pick<PipelineConfig, 'dataSource'> &
  Partial<Pick<PipelineConfig, 'name' | 'targetUrl' | 'outgoingAuthConfig'>>;

interface Slot {
  readonly field: string;
  readonly value: string;
  readonly address: string;
}

/** Gives a copy with each secret replaced. A variable alone is only a name, and is left as it is. */
function mapSecrets<Config extends Guarded>(config: Config, replace: (slot: Slot) => string): Config {
  const { dataSource: source, targetUrl, outgoingAuthConfig: auth, name } = config;
  const at =
    (address: string) =>
    (field: string, value: string): string =>
      value === '' || /^((bearer|basic) )?\{\{[^{}]*\}\}$/i.test(value) ? value : replace({ field, value, address });
  type Replace = ReturnType<typeof at>;

  // Up to the last @, since people leave one unescaped in a password.
  const USER_INFO = /^([\w+]+:\/\/[^:/@]*:)(.*)(?=@)/;
  const userInfoOf = (url: string): RegExp => (/^https?:/i.test(url) ? /^(\w+:\/\/[^:/@]*:)([^/?]*)(?=@)/ : USER_INFO);
  function addressOf(...urls: (string | undefined)[]): string {
    const addresses = urls.map((url = '') => url.replace(userInfoOf(url), '$1').replace(/\?.*/, '')).join(' ');
    return /integrationName/i.test(addresses) ? `${addresses} ${name}` : addresses;
  }
  const inUrl = (field: string, url: string, each: Replace): string =>
    url
      .replace(userInfoOf(url), (_, start: string, value: string) => start + each(field, value))
      .replaceAll(/([?&])([^=&]+)=([^&#]*)/g, (whole, mark: string, key: string, value: string) =>
        SECRET_NAME.test(key) ? `${mark}${key}=${each(`${field}?${key}`, value)}` : whole,
      );
  const inHeaders = (field: string, headers: unknown, each: Replace): Record<string, string> =>
    Object.fromEntries(
      Object.entries(headers as Record<string, string>).map(([key, value]) => [
        key,
        OPEN_HEADERS.test(key) ? value : each(`${field}.${key.toLowerCase()}`, value),
      ]),
    );
  function inBody(field: string, value: unknown, each: Replace): unknown {
    if (typeof value !== 'object' || value === null || Array.isArray(value)) return value;
    const entries = Object.entries(value).map(([key, child]: [string, unknown]) => [
      key,
      typeof child === 'string' && SECRET_NAME.test(key)
        ? each(`${field}.${key}`, child)
        : inBody(`${field}.${key}`, child, each),
    ]);
    return Object.fromEntries(entries);
  }

  const dataSource = { ...source };
  if (dataSource.type === 'API') {
    const each = at(addressOf(dataSource.url));
    dataSource.url = inUrl('dataSource.url', dataSource.url, each);
    dataSource.headers &&= inHeaders('dataSource.headers', dataSource.headers, each);
    dataSource.body &&= inBody('dataSource.body', dataSource.body, each);
  } else {
    const each = at(
      addressOf(dataSource.connectionString, dataSource.type === 'SQL' ? `${dataSource.host}:${dataSource.port}` : ''),
    );
    dataSource.connectionString &&= inUrl('dataSource.connectionString', dataSource.connectionString, each);
    if (dataSource.type === 'SQL') dataSource.password &&= each('dataSource.password', dataSource.password);
  }
  if (targetUrl === undefined || !auth) return { ...config, dataSource };

  // An OAuth secret goes to its token URL, and the token that it buys goes to the target.
  const each = at(addressOf(targetUrl, auth.tokenUrl as string | undefined));
  const authEntries = Object.entries(auth).map(([key, value]) => {
    if (key === 'headers') return [key, inHeaders('outgoingAuthConfig.headers', value, each)];
    return [key, AUTH_SECRETS.includes(key) ? each(`outgoingAuthConfig.${key}`, String(value)) : value];
  });
  return {
    ...config,
    dataSource,
    targetUrl: inUrl('targetUrl', targetUrl, at(addressOf(targetUrl))),
    outgoingAuthConfig: Object.fromEntries(authEntries) as Record<string, unknown>,
  };
}

export const maskSecrets = <Config extends Guarded>(config: Config): Config => mapSecrets(config, () => MASK);

function slotsOf(config: Guarded): Slot[] {
  const slots: Slot[] = [];
  mapSecrets(config, (slot) => (slots.push(slot), ''));
  return slots;
}

/** As they were written, and as they are once unescaped or without their scheme. */
export const secretsIn = (config: Guarded): string[] =>
  slotsOf(config).flatMap(({ value }) => [
    value,
    value.replace(/^\w+ /, ''),
    new URLSearchParams(`v=${value}`).get('v') ?? '',
  ]);

/** Puts the stored secret in place of each mask. Else anyone who may edit a pipeline could have its secrets sent to them. */
export function restoreSecrets<Config extends Guarded>(config: Config, stored: Guarded | undefined): Config {
  const slots = stored ? slotsOf(stored) : [];
  return mapSecrets(config, ({ field, value, address }) => {
    if (value !== MASK) return value;
    const kept = slots.find((slot) => slot.field === field);
    if (kept?.address === address) return kept.value;
    const message = kept
      ? 'must be entered again, since the address that it goes to has changed'
      : 'is masked, and no value is stored for it; enter the real one';
    throw invalidInput([{ path: field.split('.'), message }]);
  });
}
