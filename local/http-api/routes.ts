import { nameIn } from '../account.ts';
import type { Deployment, Resource } from '../template.ts';

export interface ApiRoute {
  /** As in `GET /processes/{id}`, or `$default`. */
  readonly key: string;
  /** Absent if the template does not let the API invoke the route's function. */
  readonly functionArn: string | undefined;
}

export interface RouteMatch {
  readonly route: ApiRoute;
  readonly parameters: Record<string, string>;
}

export interface DeployedApi {
  readonly id: string | undefined;
  readonly routes: readonly ApiRoute[];
  readonly stage: {
    readonly StageName?: string;
    readonly DefaultRouteSettings?: { readonly ThrottlingRateLimit?: number; readonly ThrottlingBurstLimit?: number };
  };
}

export function readApi(deployment: Deployment, protocol: 'HTTP' | 'WEBSOCKET'): DeployedApi {
  const id = deployment
    .resources<{ ProtocolType: string }>('AWS::ApiGatewayV2::Api')
    .find(({ properties }) => properties.ProtocolType === protocol)?.ref;
  const partsOf = <Properties>(type: string): Resource<Properties>[] =>
    deployment
      .resources<Properties & { ApiId: string }>(`AWS::ApiGatewayV2::${type}`)
      .filter(({ properties }) => properties.ApiId === id);
  const integrations = partsOf<{ IntegrationUri: string }>('Integration');
  const invocable = deployment
    .resources<{ FunctionName: string; Principal: string }>('AWS::Lambda::Permission')
    .filter(({ properties }) => properties.Principal === 'apigateway.amazonaws.com')
    .map(({ properties }) => properties.FunctionName);
  const routes = partsOf<{ RouteKey: string; Target: string }>('Route').map(({ properties }) => {
    const uri = integrations.find(({ ref }) => ref === nameIn(properties.Target))?.properties.IntegrationUri;
    // A WebSocket API wraps the function's ARN.
    const target = uri?.replace(/^.*\/functions\/(.*)\/invocations$/, '$1');
    return { key: properties.RouteKey, functionArn: invocable.find((arn) => arn === target) };
  });
  return {
    id,
    routes: routes.toSorted((a, b) => specificity(a).localeCompare(specificity(b))),
    stage: partsOf<DeployedApi['stage']>('Stage')[0]?.properties ?? {},
  };
}

/** Sorts a literal segment before a parameter, that before a greedy one, and the default route last. */
function specificity({ key }: ApiRoute): string {
  if (key === '$default') return '9';
  return key
    .split('/')
    .map((segment) => (segment.endsWith('+}') ? 2 : Number(segment.startsWith('{'))))
    .join('');
}

/** `path` is as API Gateway sees it: decoded, with repeated slashes merged. */
export function matchRoute(routes: readonly ApiRoute[], method: string, path: string): RouteMatch | undefined {
  for (const route of routes) {
    if (route.key === '$default') return { route, parameters: {} };
    const [routeMethod, pattern = ''] = route.key.split(' ');
    const parameters = routeMethod === method || routeMethod === 'ANY' ? matchPath(pattern, path) : undefined;
    if (parameters) return { route, parameters };
  }
  return undefined;
}

function matchPath(pattern: string, path: string): Record<string, string> | undefined {
  const wanted = pattern.split('/');
  const given = path.split('/');
  if (pattern.endsWith('+}')) given.push(given.splice(wanted.length - 1).join('/'));
  if (given.length !== wanted.length) return undefined;
  const parameters: Record<string, string> = {};
  for (const [index, segment] of wanted.entries()) {
    const value = given[index] ?? '';
    if (segment.startsWith('{') && value !== '') parameters[segment.replaceAll(/[{+}]/g, '')] = value;
    else if (segment !== value) return undefined;
  }
  return parameters;
}
