import { join } from 'node:path';
import dynalite from 'dynalite';
import { isErrorNamed } from '../../shared/errors.ts';
import { retry } from '../../shared/retry.ts';
import { arnOf } from '../account.ts';
import { forward, jsonOf, jsonRequest, operationOf, resultOf, type LocalService } from '../aws/service.ts';
import { closeServer, listenOnLoopback } from '../loopback.ts';

interface TableProperties {
  readonly KeySchema: unknown;
  readonly AttributeDefinitions: unknown;
  readonly BillingMode: string;
  readonly GlobalSecondaryIndexes?: unknown[];
}

interface Input {
  readonly TableName?: string;
  readonly IndexName?: string;
  readonly RequestItems?: Record<string, unknown>;
}

/** DynamoDB, on dynalite. */
export async function startDynamoDb(dataDir: string): Promise<LocalService> {
  const server = dynalite({ path: join(dataDir, 'dynamodb'), createTableMs: 0 });
  const origin = await listenOnLoopback(server, 0);
  const call = async <Result>(operation: string, input: object): Promise<Result> =>
    resultOf<Result>(await forward(origin, jsonRequest(`DynamoDB_20120810.${operation}`, input)));

  async function createTable(TableName: string, properties: TableProperties): Promise<void> {
    const { KeySchema, AttributeDefinitions, BillingMode, GlobalSecondaryIndexes } = properties;
    try {
      await call('CreateTable', { TableName, KeySchema, AttributeDefinitions, BillingMode, GlobalSecondaryIndexes });
    } catch (error) {
      if (!isErrorNamed(error, 'ResourceInUseException')) throw error;
    }
    const isCreating = (error: unknown): boolean => isErrorNamed(error, 'ResourceNotFoundException');
    await retry(() => call('Scan', { TableName, Limit: 1 }), {
      forMs: 10_000,
      firstDelayMs: 5,
      maxDelayMs: 50,
      when: isCreating,
    });
  }

  return {
    async provision(deployment) {
      const tables = deployment.resources<TableProperties>('AWS::DynamoDB::Table');
      await Promise.all(tables.map(({ ref, properties }) => createTable(ref, properties)));
    },
    parse(request) {
      const action = `dynamodb:${operationOf(request)}`;
      const { TableName = '*', IndexName, RequestItems } = jsonOf<Input>(request);
      const targets = RequestItems
        ? Object.keys(RequestItems)
        : [IndexName ? `${TableName}/index/${IndexName}` : TableName];
      return {
        operation: action,
        needs: targets.map((target) => ({ action, resource: arnOf('dynamodb', `table/${target}`) })),
        run: () => forward(origin, request),
      };
    },
    stop: () => closeServer(server),
  };
}
