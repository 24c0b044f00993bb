import * as z from 'zod';
import { keyRoutes } from './auth/routes.ts';
import { consoleRoutes } from './console/routes.ts';
import { deadLetterRoutes } from './dead-letters/routes.ts';
import { signingKeyRoutes } from './deliveries/key-routes.ts';
import { subscriberHistoryRoutes } from './events/history-routes.ts';
import { eventRoutes } from './events/routes.ts';
import { subscriberRoutes } from './events/subscriber-routes.ts';
import { describeRoutes } from './http/openapi.ts';
import { reply, routesUsing, type Route } from './http/route.ts';
import { integrationRoutes } from './integrations/routes.ts';
import { jobRoutes } from './jobs/routes.ts';
import { recurringJobRoutes } from './jobs/schedule-routes.ts';
import { syncRoute } from './jobs/sync-route.ts';
import { pipelineRoutes } from './pipelines/routes.ts';
import { pipelineRunRoutes } from './pipelines/run-routes.ts';
import { trialRoutes } from './pipelines/trial-routes.ts';
import { processRoutes } from './processes/routes.ts';
import { updateRoute } from './processes/update-route.ts';
import { bulkRetryRoute } from './runs/bulk-retry.ts';
import { runRoutes } from './runs/routes.ts';
import { previewRoute } from './schedules/preview-route.ts';
import { executionRoutes } from './scripts/execution-routes.ts';
import { scriptRoutes } from './scripts/routes.ts';
import { scriptScheduleRoutes } from './scripts/schedule-routes.ts';
import { tokenRoutes, userRoutes } from './sockets/routes.ts';
import { doctorRoute } from './status/doctor-route.ts';
import { laneRoutes } from './status/lane-routes.ts';
import { statusRoutes } from './status/routes.ts';
import { throughputRoute } from './status/throughput-route.ts';
import { receiveRoutes } from './webhooks/receive-routes.ts';
import { workflowRoutes } from './workflows/routes.ts';
import { workflowRunRoutes } from './workflows/run-routes.ts';

const route = routesUsing<unknown>();

const publicRoutes: Route<unknown>[] = [
  route({
    method: 'GET',
    path: '/health',
    summary: 'Whether the API answers.',
    access: 'public',
    replies: { 200: z.object({ status: z.string() }) },
    handle: async () => reply(200, { status: 'ok' }),
  }),
  route({
    method: 'GET',
    path: '/openapi.json',
    summary: 'This document.',
    access: 'public',
    replies: { 200: z.looseObject({}) },
    handle: async () => reply(200, describeRoutes(allRoutes)),
  }),
];

/** Updates have a function of their own, so that a flood of them cannot slow the rest of the API. */
export const enqueueRoutes = [updateRoute];

export const routerRoutes = [
  ...publicRoutes,
  ...processRoutes,
  ...scriptRoutes,
  ...executionRoutes,
  ...scriptScheduleRoutes,
  previewRoute,
  ...jobRoutes,
  ...recurringJobRoutes,
  syncRoute,
  ...eventRoutes,
  ...subscriberRoutes,
  ...subscriberHistoryRoutes,
  ...signingKeyRoutes('/admin/signing-keys'),
  ...integrationRoutes,
  ...workflowRoutes,
  ...workflowRunRoutes,
  bulkRetryRoute,
  ...runRoutes,
  ...keyRoutes,
  ...deadLetterRoutes,
  ...statusRoutes,
  throughputRoute,
  doctorRoute,
  ...laneRoutes,
  ...userRoutes,
  ...tokenRoutes,
];

/** These need the database drivers and the sandbox, which must weigh on nothing else. */
export const pipelineApiRoutes = [...pipelineRoutes, ...pipelineRunRoutes, ...trialRoutes];

export const allRoutes: readonly Route[] = [
  ...routerRoutes,
  ...enqueueRoutes,
  ...receiveRoutes,
  ...pipelineApiRoutes,
  ...consoleRoutes,
];
