import type { Command } from 'commander';
import { withExamples } from '../remote.ts';

interface SynthOptions {
  readonly app: string;
  readonly out?: string;
  readonly stage?: string;
}

export function addSynthCommand(program: Command): void {
  const command = program
    .command('synth')
    .description('Write and check the cloud assembly that "cdk deploy" ships. Needs no AWS account.')
    .option('--app <file>', 'the app file', 'heddle.app.ts')
    .option('--out <dir>', 'where to write it (default: cdk.out)')
    .option('--stage <name>', 'which deployment of the app (default: the CDK context\'s "stage", else dev)')
    .action(async ({ app, out, stage }: SynthOptions) => {
      const { synthesize } = await import('../../lib/synthesize.ts');
      const { directory, stackNames, warnings } = synthesize({
        appFile: app,
        outdir: out ?? process.env.CDK_OUTDIR ?? 'cdk.out',
        stage,
      });
      // The CDK command prints them itself.
      if (!process.env.CDK_OUTDIR) for (const warning of warnings) console.error(warning);
      console.log(`Wrote ${stackNames.join(' and ')} to ${directory}`);
    });
  withExamples(command, 'synth --stage prod --out build/prod');
}
