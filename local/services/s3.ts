import type { FauxqsServer } from 'fauxqs';
import { forward, type LocalService } from '../aws/service.ts';

const OBJECT_ACTIONS: Readonly<Record<string, string>> = {
  GET: 'GetObject',
  HEAD: 'GetObject',
  DELETE: 'DeleteObject',
};

/** S3, on fauxqs. The SDK addresses buckets by path, since the endpoint is an IP address. */
export function createS3(server: FauxqsServer): LocalService {
  return {
    async provision(deployment) {
      for (const { ref } of deployment.resources('AWS::S3::Bucket')) server.createBucket(ref);
    },
    parse(request) {
      const path = decodeURIComponent(request.url.split('?')[0] ?? '').replaceAll(/^\/|\/$/g, '');
      const onBucket = request.method === 'GET' || request.method === 'HEAD' ? 'ListBucket' : 'ManageBucket';
      const action = `s3:${path.includes('/') ? (OBJECT_ACTIONS[request.method] ?? 'PutObject') : onBucket}`;
      return {
        operation: action,
        needs: [{ action, resource: `arn:aws:s3:::${path}` }],
        run: () => forward(server.address, request),
      };
    },
    // The server stops with SQS.
    stop: async () => {},
  };
}
