import { copyFileSync, readFileSync, writeFileSync } from 'node:fs';
import { join, relative, resolve } from 'node:path';
import { bundle } from './bundling.ts';
import type { LoadedApp } from './load-app.ts';

export interface BundleSpec {
  readonly name: string;
  readonly hasAppCode: boolean;
  readonly hasThreads?: boolean | undefined;
  readonly hasSandbox?: boolean | undefined;
}

/** Leaves each function's code in `<outdir>/lambdas/<name>`. */
export function bundleFunctions(app: LoadedApp, outdir: string, specs: readonly BundleSpec[]): void {
  const manifest = join(outdir, 'manifest.mjs');
  writeFileSync(manifest, `export default JSON.parse(${JSON.stringify(JSON.stringify(app.manifest))});`);
  const options = { outdir, alias: { '#manifest': manifest } };
  const entriesOf = (hasAppCode: boolean): string[] =>
    specs.filter((spec) => spec.hasAppCode === hasAppCode).map(({ name }) => `lambdas/${name}`);
  bundle(entriesOf(true), app.file, options);
  // Only a user's code may depend on function names, and keeping them costs a call for each closure made.
  if (entriesOf(false).length > 0) bundle(entriesOf(false), undefined, { ...options, keepNames: false });

  const sandboxed = specs.filter(({ hasSandbox }) => hasSandbox);
  if (sandboxed.length > 0) bundle(['lambdas/sandbox-thread'], undefined, { outdir });
  for (const { name } of sandboxed)
    copyFileSync(join(outdir, 'lambdas/sandbox-thread/index.mjs'), join(outdir, 'lambdas', name, 'sandbox.mjs'));

  // The map makes a failed run's stack name the author's own files and lines.
  bundle(['lambdas/app-thread'], app.file, {
    outdir,
    sourcemap: 'linked',
    minifyIdentifiers: false,
    minify: false,
    minifyWhitespace: true,
    minifySyntax: true,
  });
  const threadFolder = join(outdir, 'lambdas/app-thread');
  const map = JSON.parse(readFileSync(join(threadFolder, 'index.mjs.map'), 'utf8')) as { sources: string[] };
  map.sources = map.sources.map((source) => relative('.', resolve(threadFolder, source)));
  for (const { name } of specs.filter(({ hasThreads }) => hasThreads)) {
    copyFileSync(join(threadFolder, 'index.mjs'), join(outdir, 'lambdas', name, 'thread.mjs'));
    writeFileSync(join(outdir, 'lambdas', name, 'index.mjs.map'), JSON.stringify(map));
  }
}
