import * as z from 'zod';
import { spendExecutions } from '../auth/usage.ts';
import { readPage } from '../aws/paging.ts';
import type { Key } from '../aws/table.ts';
import { HeddleError } from '../errors.ts';
import { callerOf, reply, routesUsing } from '../http/route.ts';
import { idempotencyHeader } from '../input/fields.ts';
import { invalidInput } from '../input/validate.ts';
import { causedBy } from '../runs/caller.ts';
import { startRun } from '../runs/start.ts';
import { compileSchedule } from '../schedules/compile.ts';
import type { ScheduleSpec } from '../schedules/spec.ts';
import { scheduleIdOf, type ScheduleRecord } from '../schedules/store.ts';
import { effectiveSchedule, resetSchedule, saveSchedule } from '../schedules/sync.ts';
import { viewSchedule } from '../schedules/view.ts';
import { findScript, planScript } from './plans.ts';
import {
  queuedExecution,
  scheduleRequest,
  scriptSchedule,
  type ScheduleRequest,
  type ScriptScheduleView,
} from './schemas.ts';
import { checkParams, scriptPath, type ScriptServices } from './services.ts';

const route = routesUsing<ScriptServices>();

function view(record: ScheduleRecord): ScriptScheduleView {
  const schedule = viewSchedule(record);
  return { scriptName: record.name, cronExpression: schedule.expression, ...schedule, params: record.spec?.input };
}

/** A stored schedule can be seen and deleted even after its script has left the app. */
async function mustFind(services: ScriptServices, name: string): Promise<ScheduleRecord> {
  const record = await effectiveSchedule(services, { kind: 'script', name });
  if (record.source !== 'database') findScript(services.manifest.scripts, name);
  return record;
}

export async function listScriptSchedules(services: ScriptServices): Promise<ScriptScheduleView[]> {
  const listing = {
    index: 'by-kind',
    partitions: ['kind', ['script']],
    sortKey: 'position',
    load: (key: Key) => scheduleIdOf(key).name,
  } as const;
  const { rows: stored } = await readPage(services.schedules, listing, { limit: 1000 });
  const declared = services.declared.filter(({ kind }) => kind === 'script').map(({ name }) => name);
  const records = await Promise.all(
    [...new Set([...stored, ...declared])]
      .toSorted()
      .map((name) => effectiveSchedule(services, { kind: 'script', name })),
  );
  return records.filter(({ source }) => source !== 'none').map(view);
}

function toSpec(name: string, request: ScheduleRequest, current: ScheduleSpec | undefined): ScheduleSpec {
  const { cronExpression, params, enabled } = request;
  if (cronExpression !== undefined) return compileSchedule(name, cronExpression, params ?? {}, request);
  if (!current && enabled !== false) throw invalidInput([{ path: ['cronExpression'], message: 'is required' }]);
  return compileSchedule(name, current?.expression ?? 'never', params ?? current?.input ?? {}, {
    enabled: enabled ?? current?.enabled,
    timezone: request.timezone ?? current?.timetable.timezone,
    overlap: request.overlap ?? current?.overlap,
    monitorUrl: request.monitorUrl ?? current?.monitorUrl,
  });
}

export const scriptScheduleRoutes = [
  route({
    method: 'GET',
    path: '/admin/schedules',
    summary: 'List the schedule of each script that has one.',
    access: 'schedules:read',
    replies: { 200: z.object({ schedules: z.array(scriptSchedule) }) },
    handle: async (_request, services) => reply(200, { schedules: await listScriptSchedules(services) }),
  }),
  route({
    method: 'GET',
    path: '/admin/scripts/{name}/schedule',
    summary: "Get a script's schedule: the stored override, else its definition's default, else none.",
    access: 'scripts:read',
    params: scriptPath,
    replies: { 200: scriptSchedule },
    handle: async ({ params }, services) => reply(200, view(await mustFind(services, params.name))),
  }),
  route({
    method: 'PUT',
    path: '/admin/scripts/{name}/schedule',
    summary: 'Store an override. Without cronExpression, only the fields given change.',
    access: 'schedules:write',
    params: scriptPath,
    body: scheduleRequest,
    replies: { 200: z.object({ success: z.boolean(), schedule: scriptSchedule }) },
    async handle({ params: { name }, body }, services) {
      const spec = toSpec(name, body, (await mustFind(services, name)).spec);
      if (spec.enabled && spec.timetable.rules.length > 0) await checkParams(services, name, spec.input);
      return reply(200, {
        success: true,
        schedule: view(await saveSchedule(services, { kind: 'script', name }, spec)),
      });
    },
  }),
  route({
    method: 'DELETE',
    path: '/admin/scripts/{name}/schedule',
    summary: "Delete the override, which brings back the definition's default.",
    access: 'schedules:write',
    params: scriptPath,
    replies: { 200: z.object({ success: z.boolean(), deletedCount: z.number(), effectiveSchedule: scriptSchedule }) },
    async handle({ params }, services) {
      const { record, wasStored } = await resetSchedule(services, await mustFind(services, params.name));
      return reply(200, { success: true, deletedCount: Number(wasStored), effectiveSchedule: view(record) });
    },
  }),
  route({
    method: 'POST',
    path: '/admin/scripts/{name}/schedule/run',
    summary: "Run a script now with its schedule's params, whatever the overlap policy.",
    access: 'scripts:execute',
    params: scriptPath,
    headers: idempotencyHeader,
    replies: { 202: queuedExecution },
    async handle(request, services) {
      const script = findScript(services.manifest.scripts, request.params.name);
      const { spec } = await mustFind(services, script.name);
      if (!spec)
        throw new HeddleError(
          404,
          'SCHEDULE_NOT_FOUND',
          `The script "${script.name}" has no schedule. Run it as a script, or set one.`,
        );
      await checkParams(services, script.name, spec.input);
      await spendExecutions(services.keys, callerOf(request), 1);
      const run = await startRun(
        services.engine,
        planScript(script, causedBy(request, script.name, spec.input)),
        spec.input,
      );
      return reply(202, { executionId: run.id, status: run.status, scriptName: script.name });
    },
  }),
];
