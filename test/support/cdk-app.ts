/** A user's CDK app: two stages of the ready stacks, and the construct in a stack of their own, under cdk-nag. */
import { Vpc } from 'aws-cdk-lib/aws-ec2';
import { PolicyStatement, Role, ServicePrincipal } from 'aws-cdk-lib/aws-iam';
import { Topic } from 'aws-cdk-lib/aws-sns';
import { Stack, Validations } from 'aws-cdk-lib/core';
import { AwsSolutionsChecks } from 'cdk-nag';
import { addHeddleStacks, Heddle } from '../../lib/index.ts';
import { createCdkApp } from '../../lib/stacks.ts';

const [outdir, flag] = process.argv.slice(2);
const app = createCdkApp({ outdir });
Validations.of(app).addPlugins(new AwsSolutionsChecks(app));

const stack = new Stack(app, 'Own');
const vpc = new Vpc(stack, 'Vpc');
vpc.addFlowLog('Flow');
const topic = new Topic(stack, 'Topic', { enforceSSL: true });
const heddle = new Heddle(stack, 'Heddle', {
  appFile: 'test/support/test.app.ts',
  vpc,
  dashboard: false,
  environment: { REPORTS: 'on' },
});
for (const each of heddle.appFunctions) topic.grantPublish(each);
heddle.grantWorker(new Role(stack, 'Container', { assumedBy: new ServicePrincipal('ecs-tasks.amazonaws.com') }));

if (flag === '--careless')
  heddle.appFunctions[0].addToRolePolicy(new PolicyStatement({ actions: ['s3:*'], resources: ['*'] }));
else for (const stage of ['dev', 'prod']) addHeddleStacks(app, { appFile: 'examples/heddle.app.ts', stage });
app.synth();
