import { readFileSync } from 'node:fs';
import { PutSecretValueCommand, SecretsManagerClient } from '@aws-sdk/client-secrets-manager';
import { arnOf } from '../../../local/account.ts';
import { awsConfig } from '../../support/aws.ts';

/** The recorded items are encrypted under this made-up key. */
export function setEncryptionKey(app) {
  const ids = JSON.parse(readFileSync(new URL('../../lib/stateful-ids.json', import.meta.url), 'utf8'));
  const SecretId = arnOf('secretsmanager', `secret:${ids.find((id) => id.includes('EncryptionKey'))}`);
  return new SecretsManagerClient(awsConfig(app)).send(
    new PutSecretValueCommand({ SecretId, SecretString: 'the key of the recorded formats' }),
  );
}
