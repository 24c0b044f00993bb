import app from '#app';
import { openBucket } from '../shared/aws/bucket.ts';
import { openQueue } from '../shared/aws/queue.ts';
import { openSecret } from '../shared/aws/secrets.ts';
import { openAppSecrets } from '../shared/threads/app-secrets.ts';
import { receiveRoutes } from '../shared/webhooks/receive-routes.ts';
import { httpHandler } from './wiring/http-handler.ts';
import { queueUrl, setting } from './wiring/settings.ts';

export const handler = httpHandler(receiveRoutes, {
  app,
  secrets: openAppSecrets(openSecret(setting('HEDDLE_APP_SECRETS'))),
  jobQueue: openQueue(queueUrl('HEDDLE_JOB_QUEUE')),
  bucket: openBucket(setting('HEDDLE_BUCKET')),
});
