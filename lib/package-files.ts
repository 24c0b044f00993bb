import { extname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

const thisFile = fileURLToPath(import.meta.url);

/** The folder that holds `lib/`: the repository, or `dist/` in an installed package. */
export const SOURCE_ROOT = join(thisFile, '..', '..');

/** One of Heddle's own modules, as TypeScript in the repository and as JavaScript in an installed package. */
export const sourceFile = (path: string): string => join(SOURCE_ROOT, path + extname(thisFile));
