import type * as dynamodb from 'aws-cdk-lib/aws-dynamodb';
import type * as ec2 from 'aws-cdk-lib/aws-ec2';
import * as iam from 'aws-cdk-lib/aws-iam';
import * as lambda from 'aws-cdk-lib/aws-lambda';
import * as logs from 'aws-cdk-lib/aws-logs';
import type * as s3 from 'aws-cdk-lib/aws-s3';
import type * as secretsmanager from 'aws-cdk-lib/aws-secretsmanager';
import type * as sqs from 'aws-cdk-lib/aws-sqs';
import { RemovalPolicy, type Duration } from 'aws-cdk-lib/core';
import { Construct } from 'constructs';
import type { Setting } from '../shared/settings.ts';
import { acknowledge } from './acknowledge.ts';

export interface Network {
  /**
   * Puts the functions that run the app's code into this VPC. Its subnets need a way to reach AWS's services.
   * @default - no VPC
   */
  readonly vpc?: ec2.IVpc;
  /** @default - the VPC's private subnets */
  readonly vpcSubnets?: ec2.SubnetSelection;
  /** @default - a new group per function */
  readonly securityGroups?: ec2.ISecurityGroup[];
}

export interface WorkerFunctionProps extends Network {
  /** That of its entry point in `lambdas/`. */
  readonly name: string;
  readonly bundleFolder: string;
  readonly description: string;
  readonly timeout: Duration;
  readonly memorySize: number;
  readonly environment: Readonly<Record<string, string>>;
  readonly logRetention: logs.RetentionDays;
}

type TableAction = 'GetItem' | 'PutItem' | 'DeleteItem' | 'Query';
type QueueAction =
  | 'SendMessage'
  | 'ReceiveMessage'
  | 'DeleteMessage'
  | 'ChangeMessageVisibility'
  | 'GetQueueAttributes';

/** What Lambda needs in order to attach a function to a VPC. */
const VPC_ACTIONS = [
  'ec2:CreateNetworkInterface',
  'ec2:DescribeNetworkInterfaces',
  'ec2:DescribeSubnets',
  'ec2:DeleteNetworkInterface',
  'ec2:AssignPrivateIpAddresses',
  'ec2:UnassignPrivateIpAddresses',
];

/** One of Heddle's functions. Each `use…` method hands it a resource's address together with just the actions named. */
export class WorkerFunction extends Construct {
  readonly function: lambda.Function;
  private readonly role: iam.Role;

  constructor(
    scope: Construct,
    id: string,
    { name, bundleFolder, logRetention, environment, ...props }: WorkerFunctionProps,
  ) {
    super(scope, id);
    const logGroup = new logs.LogGroup(this, 'Logs', { retention: logRetention, removalPolicy: RemovalPolicy.DESTROY });
    this.role = new iam.Role(this, 'Role', { assumedBy: new iam.ServicePrincipal('lambda.amazonaws.com') });
    logGroup.grantWrite(this.role);
    if (props.vpc)
      this.allowWildcard('vpc', VPC_ACTIONS, ['*'], "Lambda's network interfaces have no names until they are made.");
    this.function = new lambda.Function(this, 'Function', {
      ...props,
      code: lambda.Code.fromAsset(bundleFolder),
      handler: 'index.handler',
      runtime: lambda.Runtime.NODEJS_24_X,
      architecture: lambda.Architecture.ARM_64,
      environment: { ...environment },
      // Chains of runs pass the 16 hops at which Lambda would stop them. Heddle has its own limit on their depth.
      recursiveLoop: lambda.RecursiveLoop.ALLOW,
      role: this.role,
      logGroup,
    });
    (this.function.node.defaultChild as lambda.CfnFunction).addMetadata('heddle:name', name);
    acknowledge(this.function, 'L1', 'Node 24 is the long-term support release that Heddle is built and tested on.');
  }

  useTable(
    setting: Setting,
    table: dynamodb.Table,
    actions: readonly TableAction[],
    indexKeys: readonly string[] = [],
  ): void {
    this.function.addEnvironment(setting, table.tableName);
    this.allow(
      actions.map((action) => `dynamodb:${action}`),
      [table.tableArn],
    );
    if (indexKeys.length > 0)
      this.allow(
        ['dynamodb:Query'],
        indexKeys.map((key) => `${table.tableArn}/index/by-${key}`),
      );
  }

  useQueue(setting: Setting, queue: sqs.IQueue, actions: readonly QueueAction[]): void {
    this.function.addEnvironment(setting, queue.queueUrl);
    this.allow(
      actions.map((action) => `sqs:${action}`),
      [queue.queueArn],
    );
  }

  useSecret(setting: Setting, secret: secretsmanager.ISecret): void {
    this.function.addEnvironment(setting, secret.secretArn);
    this.allow(['secretsmanager:GetSecretValue'], [secret.secretArn]);
  }

  useBucket(
    bucket: s3.IBucket,
    folder: string,
    actions: readonly ('GetObject' | 'PutObject' | 'DeleteObject')[],
  ): void {
    this.function.addEnvironment('HEDDLE_BUCKET' satisfies Setting, bucket.bucketName);
    this.allowWildcard(
      folder,
      actions.map((action) => `s3:${action}`),
      [bucket.arnForObjects(`${folder}/*`)],
      'Objects are named at run time, inside this one folder.',
    );
  }

  /** Makes Lambda poll a queue for this function, with partial failures reported. */
  consume(setting: Setting, queue: sqs.IQueue, batchSize: number): void {
    this.useQueue(setting, queue, ['ReceiveMessage', 'DeleteMessage', 'ChangeMessageVisibility', 'GetQueueAttributes']);
    this.function.addEventSourceMapping(`${setting}Source`, {
      eventSourceArn: queue.queueArn,
      batchSize,
      reportBatchItemFailures: true,
    });
  }

  allow(actions: string[], resources: string[], conditions?: iam.Conditions): void {
    this.role.addToPrincipalPolicy(new iam.PolicyStatement({ actions, resources, conditions }));
  }

  /** A policy of its own, so that cdk-nag still reports any wildcard that a user adds to the role. */
  allowWildcard(id: string, actions: string[], resources: string[], reason: string): void {
    const statements = [new iam.PolicyStatement({ actions, resources })];
    acknowledge(new iam.Policy(this.role, id, { roles: [this.role], statements }), 'IAM5', reason);
  }
}
