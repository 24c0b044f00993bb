import { copyFileSync, mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { REPOSITORY, run, scratchFolder } from './support/command.ts';

const FORBIDDEN = {
  'shared/jobs/a.ts': '../../lib/heddle.ts',
  'shared/runs/a.ts': '../jobs/enqueue.ts',
  'shared/schedules/expression/a.ts': '../../scripts/plans.ts',
  'shared/lanes/a.ts': '../../local/clock.ts',
  'lambdas/a.ts': '../local/clock.ts',
  'lib/a.ts': '../local/clock.ts',
  'local/a.ts': '../bin/output.ts',
  'console/a.ts': 'node:fs',
  'examples/a.ts': '../shared/index.ts',
};

test('the linter refuses each import that goes the wrong way', async () => {
  const cwd = scratchFolder();
  copyFileSync(join(REPOSITORY, '.oxlintrc.json'), join(cwd, '.oxlintrc.json'));
  for (const [file, target] of Object.entries({ ...FORBIDDEN, 'shared/jobs/b.ts': '../runs/start.ts' })) {
    mkdirSync(dirname(join(cwd, file)), { recursive: true });
    writeFileSync(join(cwd, file), `export { it } from '${target}';\n`);
  }
  const { stdout } = await run(join(REPOSITORY, 'node_modules/.bin/oxlint'), ['--format', 'json'], { cwd });
  const refused = JSON.parse(stdout).diagnostics.filter(({ code }) => code.includes('no-restricted-imports'));
  expect(refused.map(({ filename }) => filename).toSorted()).toEqual(Object.keys(FORBIDDEN).toSorted());
});
