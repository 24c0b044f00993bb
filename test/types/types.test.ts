import { run } from '../support/command.ts';

test("jobs and scripts are typed from their schemas, also through only the app's type", async () => {
  expect(await run(process.execPath, ['node_modules/typescript/bin/tsc', '-p', 'test/types'])).toEqual({
    code: 0,
    stdout: '',
    stderr: '',
  });
});
