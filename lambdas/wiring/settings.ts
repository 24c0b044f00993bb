import type { Setting } from '../../shared/settings.ts';

export function setting(name: Setting | 'AWS_REGION'): string {
  const value = process.env[name];
  if (!value) throw new Error(`The function's environment lacks ${name}, which the Heddle construct sets.`);
  return value;
}

export const queueUrl = (name: Setting): string => new URL(setting(name), setting('HEDDLE_PROCESS_QUEUE')).href;
