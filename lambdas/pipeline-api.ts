import { pipelineRoutes } from '../shared/pipelines/routes.ts';
import { pipelineRunRoutes } from '../shared/pipelines/run-routes.ts';
import { trialRoutes } from '../shared/pipelines/trial-routes.ts';
import { httpHandler, openKeyring } from './wiring/http-handler.ts';
import { openPipelines } from './wiring/pipelines.ts';

export const handler = httpHandler([...pipelineRoutes, ...pipelineRunRoutes, ...trialRoutes], {
  ...openKeyring(),
  ...openPipelines(),
});
