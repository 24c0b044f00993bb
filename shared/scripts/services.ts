import * as z from 'zod';
import { findDefinition } from '../app/find-definition.ts';
import type { App } from '../app/define-app.ts';
import type { Manifest } from '../app/manifest.ts';
import { parseWith } from '../app/user-schema.ts';
import type { Keyring } from '../auth/authenticate.ts';
import { label } from '../input/fields.ts';
import type { Scheduling } from '../schedules/sync.ts';

export interface ScriptServices extends Keyring, Scheduling {
  readonly manifest: Manifest;
  /** Only its schemas are used here. Its code runs in the script executor. */
  readonly app: App;
}

export const scriptPath = z.object({ name: label });

export function checkParams({ app }: ScriptServices, name: string, params: unknown): Promise<unknown> {
  return parseWith(findDefinition('script', app.scripts, name).input, params);
}
