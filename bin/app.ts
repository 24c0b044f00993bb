/** The CDK app that `cdk.json` runs. It ships the example app; `HEDDLE_APP` names another. */
import { synthesize } from '../lib/synthesize.ts';

synthesize({ appFile: process.env.HEDDLE_APP ?? 'examples/heddle.app.ts' });
