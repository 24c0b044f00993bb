import { randomBytes } from 'node:crypto';
import * as z from 'zod';
import { spendExecutions } from '../auth/usage.ts';
import { pageFields } from '../aws/paging.ts';
import { changeDocument } from '../aws/versioned.ts';
import { callerOf, reply } from '../http/route.ts';
import { idempotencyHeader, jsonObject, keyword, label } from '../input/fields.ts';
import { validate } from '../input/validate.ts';
import { causedBy } from '../runs/caller.ts';
import { readList, readListEntries } from '../runs/listings.ts';
import { startRun } from '../runs/start.ts';
import { findRun, nextPosition, runNotFound } from '../runs/store.ts';
import { findSchedule } from '../schedules/store.ts';
import { viewSchedule } from '../schedules/view.ts';
import { jsonBytes } from '../text.ts';
import { BASE_PATH, byId, byOrganization, DEFAULT_ORGANIZATION, organizationOf, pipelineOf, route } from './access.ts';
import { abridge, logStatusOf, readLog, summarize } from './journal.ts';
import { executionsOf, planPipeline } from './executions.ts';
import { applySchedule, readConfig } from './save.ts';
import { LOG_STATUSES, logView, pipelineFields, pipelineView, type Pipeline, type PipelineLog } from './schemas.ts';
import type { PipelineServices } from './services.ts';
import {
  addToLists,
  deletePipeline,
  listPipelines,
  pipelineDocument,
  pipelineNotFound,
  sealConfig,
  type StoredPipeline,
} from './store.ts';

const MAX_PAGE_BYTES = 2 * 1024 * 1024;

async function view(
  { engine, schedules }: PipelineServices,
  { id, orgId, createdAt, updatedAt, masked }: StoredPipeline,
): Promise<Pipeline> {
  const [record, { rows }] = await Promise.all([
    findSchedule(schedules, { kind: 'pipeline', name: id }),
    readList(engine.runs, executionsOf(id), { limit: 1 }, summarize),
  ]);
  const { nextTriggerAt = null, description = null, syncError } = record ? viewSchedule(record) : {};
  return {
    _id: id,
    orgId,
    ...masked,
    createdAt,
    updatedAt,
    nextRunAt: nextTriggerAt,
    scheduleDescription: description,
    syncError,
    lastExecution: rows[0] ?? null,
  };
}

export const pipelineRoutes = [
  route({
    method: 'GET',
    path: BASE_PATH,
    summary: 'List pipelines, newest first, each with its last execution.',
    access: 'pipelines:read',
    query: byOrganization.extend(pageFields),
    replies: { 200: z.object({ jobs: z.array(pipelineView), cursor: z.string().optional() }) },
    async handle(request, services) {
      const { rows, cursor } = await listPipelines(services, organizationOf(request), request.query, (each) =>
        view(services, each),
      );
      return reply(200, { jobs: rows, cursor });
    },
  }),
  route({
    method: 'POST',
    path: BASE_PATH,
    summary: 'Create a pipeline.',
    access: 'pipelines:write',
    query: byOrganization,
    body: jsonObject,
    documentedBody: pipelineFields,
    replies: { 201: pipelineView },
    async handle(request, services) {
      const inBody = validate(
        z.object({ orgId: z.union([label, z.int().transform(String)]).optional() }),
        request.body,
      ).orgId;
      const names = {
        id: `pip_${nextPosition(randomBytes(4).toString('hex'), Date.now())}`,
        orgId: organizationOf(request, inBody) ?? DEFAULT_ORGANIZATION,
      };
      const now = new Date().toISOString();
      const stored = {
        ...names,
        createdAt: now,
        updatedAt: now,
        ...(await sealConfig(services, names.id, await readConfig(services, names, request.body))),
      };
      await addToLists(services, stored);
      await changeDocument(pipelineDocument(services, stored.id), (existing) => existing ?? stored);
      // An active pipeline must not be left without a schedule.
      await applySchedule(services, stored.id).catch((error: unknown) =>
        deletePipeline(services, stored).then(() => Promise.reject(error)),
      );
      return reply(201, await view(services, stored));
    },
  }),
  route({
    method: 'GET',
    path: `${BASE_PATH}/{id}`,
    summary: 'Get a pipeline, with its secrets masked.',
    access: 'pipelines:read',
    params: byId,
    query: byOrganization,
    replies: { 200: pipelineView },
    handle: async (request, services) => reply(200, await view(services, await pipelineOf(services, request))),
  }),
  route({
    method: 'PUT',
    path: `${BASE_PATH}/{id}`,
    summary: 'Replace the fields that are given. A masked secret is kept, unless its address has changed.',
    access: 'pipelines:write',
    params: byId,
    query: byOrganization,
    body: jsonObject,
    documentedBody: pipelineFields.partial(),
    replies: { 200: pipelineView },
    async handle(request, services) {
      const { id } = await pipelineOf(services, request);
      const { value } = await changeDocument(pipelineDocument(services, id), async (current) => {
        if (!current) throw pipelineNotFound(id);
        const config = await readConfig(services, current, request.body, current);
        return { ...current, ...(await sealConfig(services, id, config)), updatedAt: new Date().toISOString() };
      });
      await applySchedule(services, id);
      return reply(200, await view(services, value));
    },
  }),
  route({
    method: 'DELETE',
    path: `${BASE_PATH}/{id}`,
    summary: 'Delete a pipeline and its schedule.',
    access: 'pipelines:write',
    params: byId,
    query: byOrganization,
    replies: { 200: z.object({ success: z.literal(true), _id: z.string() }) },
    async handle(request, services) {
      const stored = await pipelineOf(services, request);
      await deletePipeline(services, stored);
      await applySchedule(services, stored.id);
      return reply(200, { success: true as const, _id: stored.id });
    },
  }),
  route({
    method: 'POST',
    path: `${BASE_PATH}/{id}/execute`,
    summary: 'Run a pipeline now, also one that is not active.',
    access: 'pipelines:execute',
    params: byId,
    query: byOrganization,
    headers: idempotencyHeader,
    replies: { 202: z.object({ success: z.literal(true), runId: z.string() }) },
    async handle(request, services) {
      const { id } = await pipelineOf(services, request);
      await spendExecutions(services.keys, callerOf(request), 1);
      return reply(202, {
        success: true as const,
        runId: (await startRun(services.engine, planPipeline(id, causedBy(request, id)), null)).id,
      });
    },
  }),
  route({
    method: 'GET',
    path: `${BASE_PATH}/{id}/logs`,
    summary: "List a pipeline's executions, newest first. X-Total-Count repeats the total.",
    access: 'pipelines:read',
    params: byId,
    query: byOrganization.extend({
      limit: z.coerce.number().int().min(1).max(200).default(50),
      offset: z.coerce.number().int().min(0).default(0),
      status: keyword(LOG_STATUSES).optional(),
    }),
    replies: { 200: z.object({ logs: z.array(logView), total: z.number() }) },
    async handle(request, services) {
      const { engine } = services;
      const { limit, offset, status } = request.query;
      const all = await readListEntries(engine, executionsOf((await pipelineOf(services, request)).id));
      const entries = all.filter((entry) => status === undefined || logStatusOf(entry.status) === status);
      const runs = await Promise.all(
        entries.slice(offset, offset + limit).map(({ runId }) => findRun(engine.runs, runId)),
      );
      const logs: PipelineLog[] = [];
      let bytes = 0;
      for (const run of runs.filter((each) => each !== undefined)) {
        logs.push(bytes < MAX_PAGE_BYTES ? await readLog(engine, run) : { ...abridge(run), isAbridged: true });
        bytes += jsonBytes(logs.at(-1));
      }
      return Response.json(
        { logs, total: entries.length },
        { headers: { 'x-total-count': String(entries.length), 'cache-control': 'no-store' } },
      );
    },
  }),
  route({
    method: 'GET',
    path: `${BASE_PATH}/{id}/logs/{runId}`,
    summary: 'Get one execution.',
    access: 'pipelines:read',
    params: byId.extend({ runId: label }),
    query: byOrganization,
    replies: { 200: logView },
    async handle(request, services) {
      const [{ id }, run] = await Promise.all([
        pipelineOf(services, request),
        findRun(services.engine.runs, request.params.runId),
      ]);
      if (run?.listedUnder !== executionsOf(id).name) throw runNotFound(request.params.runId);
      return reply(200, await readLog(services.engine, run));
    },
  }),
];
