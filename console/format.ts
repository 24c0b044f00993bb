export const count = (value: number): string => value.toLocaleString();

export const plural = (value: number, noun: string): string => `${count(value)} ${noun}${value === 1 ? '' : 's'}`;

export const inWords = (constant: string): string =>
  constant.charAt(0).toUpperCase() + constant.slice(1).toLowerCase().replaceAll('_', ' ');

export function duration(ms: number | undefined): string {
  if (ms === undefined) return '–';
  if (ms < 1000) return `${Math.round(ms)} ms`;
  if (ms < 60_000) return `${Number((ms / 1000).toFixed(1))} s`;
  const minutes = Math.floor(ms / 60_000);
  return minutes < 60
    ? `${minutes} min ${Math.floor(ms / 1000) % 60} s`
    : `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}

const UNITS = [
  ['day', 86_400_000],
  ['hour', 3_600_000],
  ['minute', 60_000],
] as const;
const relatively = new Intl.RelativeTimeFormat('en', { style: 'short' });

export function relative(time: string): string {
  const ms = Date.parse(time) - Date.now();
  const [unit, size] = UNITS.find(([, each]) => Math.abs(ms) >= each) ?? ['second', 1000];
  return Math.abs(ms) < 5000 ? 'just now' : relatively.format(Math.round(ms / size), unit);
}

/** What a user typed as JSON. Nothing typed gives nothing. */
export function readJson(text: string, what: string): unknown {
  try {
    return text.trim() === '' ? undefined : JSON.parse(text.trim());
  } catch (error) {
    throw new Error(`${what} is not valid JSON: ${(error as Error).message}`, { cause: error });
  }
}

export const showJson = (value: unknown): string =>
  value === undefined || value === null ? '' : JSON.stringify(value, null, 2);
