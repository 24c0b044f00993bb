import type { App } from './define-app.ts';

/** What synthesis needs to know of an app, as plain data. */
export interface Manifest {
  readonly name: string;
  readonly hasGuards: boolean;
  readonly environment: Readonly<Record<string, string>>;
}

export function describeApp(app: App | undefined): Manifest {
  if (!Array.isArray(app?.processGuards)) {
    throw new Error(
      "The default export is not an app. End the file with: export default defineApp({ name: 'my-app' });",
    );
  }
  return { name: app.name, hasGuards: app.processGuards.length > 0, environment: app.environment };
}
