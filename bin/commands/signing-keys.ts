import type { Command } from 'commander';
import { print } from '../output.ts';
import { connect, remoteCommand, type RemoteOptions } from '../remote.ts';

export function addSigningKeysCommand(program: Command): void {
  remoteCommand(
    program,
    'signing-keys',
    'Print the keys that receivers verify deliveries with.',
    'signing-keys >> .env.local',
    'signing-keys --rotate',
  )
    .option('--rotate', 'make the next key the current one first; update receivers before you rotate again')
    .action(async (options: RemoteOptions & { rotate?: boolean }) => {
      const { keys } = connect(options);
      const pair = await (options.rotate ? keys.rotateSigningKeys() : keys.signingKeys());
      print(
        options,
        pair,
        ({ current, next }) => `QSTASH_CURRENT_SIGNING_KEY=${current}\nQSTASH_NEXT_SIGNING_KEY=${next}`,
      );
    });
}
