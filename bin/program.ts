import { findPackageJSON } from 'node:module';
import { readFileSync } from 'node:fs';
import { Command } from 'commander';
import { addDeadLetterCommands } from './commands/dead-letters.ts';
import { addDevCommand } from './commands/dev.ts';
import { addInitCommand } from './commands/init.ts';
import { addProcessCommands } from './commands/process.ts';
import { addSynthCommand } from './commands/synth.ts';

export async function runProgram(argv: readonly string[]): Promise<void> {
  const { version } = JSON.parse(readFileSync(findPackageJSON(import.meta.url) ?? '', 'utf8')) as { version: string };
  const program = new Command('heddle')
    .description('Background work in your own AWS account. Start with "heddle init", then "heddle dev".')
    .version(version)
    .enablePositionalOptions()
    .showHelpAfterError('Add --help to see the options and examples.');
  for (const add of [addInitCommand, addDevCommand, addSynthCommand, addProcessCommands, addDeadLetterCommands])
    add(program);

  // A reader such as `head` may leave early.
  process.stdout.on('error', () => process.exit(0));
  await program.parseAsync(argv);
}
