import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { defineApp, defineScript } from 'heddle';
import * as z from 'zod';
import { readLocalSecrets } from '../../../local/local-secrets.ts';
import { describeApp } from '../../../shared/app/describe-app.ts';
import { heddle, scratchFolder } from '../../support/command.ts';

const run = () => {};
const describeWith = async (...scripts) => describeApp(defineApp({ name: 'a', scripts: scripts.map(defineScript) }));

test.each([
  [{ timeoutMs: 900_001 }, 'timeoutMs: must be at most'],
  [{ run: undefined }, 'run: must be a function'],
  [{ timeout: 5 }, 'unknown field "timeout"'],
  [{ input: { id: z.string() } }, 'input: must be a Standard Schema'],
  [{ input: { type: 'thing' } }, 'input: schema is invalid'],
  [{ schedule: { cronExpression: 'every blue moon' } }, 'schedule: '],
  [{ schedule: { cronExpression: 'daily', timezone: 'Mars/Olympus' } }, 'Mars/Olympus'],
  [{ input: z.object({ id: z.string() }), schedule: { cronExpression: 'daily' } }, 'schedule.params: id'],
])('invalid script %# is refused with its name and the cause', async (fields, cause) => {
  const error = await describeWith({ name: 'repair', run, ...fields }).catch((thrown) => thrown);
  expect([error.message, error.message]).toEqual(['"repair"', cause].map(expect.stringContaining));
});

test('a duplicate name fails at synthesis', async () => {
  const cwd = scratchFolder();
  const source =
    "import { defineApp, defineScript } from 'heddle';\nconst twin = () => defineScript({ name: 'twin', run() {} });\nexport default defineApp({ name: 'a', scripts: [twin(), twin()] });";
  writeFileSync(join(cwd, 'heddle.app.ts'), source);
  expect(await heddle(['synth'], { cwd })).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/heddle\.app\.ts:3.*duplicate script name "twin"/),
  });
});

test('local secrets come from .env as Windows saves it, and from the environment only for declared names', () => {
  const file = join(scratchFolder(), '.env');
  writeFileSync(file, '\uFEFFFIRST=é\r\nTEST_ROOT="from the file"\r\n', 'utf16le');
  expect(readLocalSecrets([file, `${file}.missing`], ['TEST_ROOT', 'UNSET'])).toEqual({
    FIRST: 'é',
    TEST_ROOT: process.env.TEST_ROOT,
  });
});
