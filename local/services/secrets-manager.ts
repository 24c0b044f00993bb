import { randomBytes } from 'node:crypto';
import { errorReply, jsonOf, jsonReply, operationOf, type AwsReply, type LocalService } from '../aws/service.ts';
import type { LocalState } from '../state.ts';

export interface SecretsManager extends LocalService {
  read(arn: string): string | undefined;
  /** Serves this value until the runtime stops, without storing it. */
  override(arn: string, value: string): void;
}

/** A stand-in for Secrets Manager. A generated secret is made once and kept in the data folder. */
export function createSecretsManager(state: LocalState): SecretsManager {
  const stored = state.collection<string>('secrets');
  const overrides = new Map<string, string>();
  const read = (arn: string): string | undefined => overrides.get(arn) ?? stored.get(arn);

  function run(operation: string, arn: string, newValue = ''): AwsReply {
    if (read(arn) === undefined)
      return errorReply(400, 'ResourceNotFoundException', "Secrets Manager can't find the specified secret.");
    if (operation === 'GetSecretValue') return jsonReply({ ARN: arn, SecretString: read(arn) });
    if (operation !== 'PutSecretValue')
      return errorReply(400, 'UnknownOperationException', `The local runtime has no ${operation}.`);
    overrides.delete(arn);
    stored.set(arn, newValue);
    return jsonReply({ ARN: arn });
  }

  return {
    read,
    override: (arn, value) => void overrides.set(arn, value),
    async provision(deployment) {
      for (const { arn } of deployment.resources('AWS::SecretsManager::Secret')) {
        if (stored.get(arn) === undefined) stored.set(arn, randomBytes(24).toString('hex'));
      }
    },
    parse(request) {
      const operation = operationOf(request);
      const { SecretId = '', SecretString } = jsonOf<{ SecretId?: string; SecretString?: string }>(request);
      const action = `secretsmanager:${operation}`;
      return {
        operation: action,
        needs: [{ action, resource: SecretId }],
        run: async () => run(operation, SecretId, SecretString),
      };
    },
    stop: async () => {},
  };
}
