import * as z from 'zod';
import type { Manifest } from '../app/manifest.ts';
import type { Keyring } from '../auth/authenticate.ts';
import { spendExecutions } from '../auth/usage.ts';
import { pageFields } from '../aws/paging.ts';
import { concurrently } from '../concurrently.ts';
import { HeddleError } from '../errors.ts';
import { callerOf, reply, routesUsing } from '../http/route.ts';
import { idempotencyHeader, instant, label, nullAsAbsent } from '../input/fields.ts';
import { invalidInput } from '../input/validate.ts';
import { requireOpenUrl } from '../outbound/destination.ts';
import { causedBy } from '../runs/caller.ts';
import { retryRun } from '../runs/control.ts';
import { readList } from '../runs/listings.ts';
import { loadPayload } from '../runs/payloads.ts';
import { hasFailed } from '../runs/record.ts';
import { runId, runStatus, runView } from '../runs/schemas.ts';
import { startRun } from '../runs/start.ts';
import { findRun, nextPosition, runNotFound } from '../runs/store.ts';
import { viewRun } from '../runs/view.ts';
import { quote } from '../text.ts';
import { newSubscriber, subscriberChange, subscriberView, webhookSecret, type SubscriberChange } from './schemas.ts';
import { historyOf, planDelivery, type EventDelivery, type EventServices } from './send.ts';
import {
  findSubscriber,
  newSecret,
  SECRET_OWNER,
  selects,
  subscriberNotFound,
  subscribers,
  viewSubscriber,
} from './subscribers.ts';

/** Sending an event reads them all, and stores a run for each before it answers. */
const MAX_SUBSCRIBERS = 1000;
const DAY_MS = 86_400_000;

type Services = EventServices & Keyring & { manifest: Manifest };

const route = routesUsing<Services>();
const params = z.object({ id: label });
const withSecret = subscriberView.extend({ secret: z.string() });

function check(services: Services, { url, events = [] }: SubscriberChange): void {
  if (url !== undefined) requireOpenUrl('url', url, services);
  const unknown = events.find(
    (pattern) => pattern !== '*' && !services.manifest.events.some(({ name }) => selects(pattern, name)),
  );
  if (unknown !== undefined)
    throw invalidInput([
      { path: ['events'], message: `${quote(unknown)} matches none of the app's events; GET /events lists them` },
    ]);
}

export const subscriberRoutes = [
  route({
    method: 'POST',
    path: '/subscribers',
    summary: 'Add a subscriber. Its secret is shown only in this reply.',
    access: 'subscribers:write',
    body: newSubscriber,
    replies: { 201: withSecret },
    async handle({ body }, services) {
      const { url, description, signatureHeader, events = ['*'], enabled = true, secret = newSecret() } = body;
      check(services, body);
      if ((await subscribers(services).all()).length >= MAX_SUBSCRIBERS)
        throw new HeddleError(
          409,
          'TOO_MANY_SUBSCRIBERS',
          `An app may have ${MAX_SUBSCRIBERS} subscribers. Delete one, or keep addresses yourself and send with "to".`,
        );
      const id = `sub_${nextPosition(crypto.randomUUID(), Date.now())}`;
      const sealed = await services.vault.seal(SECRET_OWNER, secret);
      const fields = { id, url, events, description, signatureHeader: signatureHeader ?? undefined, enabled };
      const stored = await subscribers(services).change(
        id,
        (existing) => existing ?? { ...fields, secret: sealed, createdAt: new Date().toISOString() },
      );
      return reply(201, { ...viewSubscriber(stored), secret });
    },
  }),
  route({
    method: 'GET',
    path: '/subscribers',
    summary: 'List subscribers, newest first.',
    access: 'subscribers:read',
    query: z.strictObject(pageFields),
    replies: { 200: z.object({ subscribers: z.array(subscriberView), cursor: z.string().optional() }) },
    async handle({ query }, services) {
      const { rows, cursor } = await subscribers(services).page(query);
      return reply(200, { subscribers: rows.map(viewSubscriber), cursor });
    },
  }),
  route({
    method: 'GET',
    path: '/subscribers/{id}',
    summary: 'Get a subscriber.',
    access: 'subscribers:read',
    params,
    replies: { 200: subscriberView },
    handle: async ({ params: { id } }, services) => reply(200, viewSubscriber(await findSubscriber(services, id))),
  }),
  route({
    method: 'PUT',
    path: '/subscribers/{id}',
    summary: 'Change the fields that are given, as in {"enabled": false}.',
    access: 'subscribers:write',
    params,
    body: subscriberChange,
    replies: { 200: subscriberView },
    async handle({ params: { id }, body }, services) {
      check(services, body);
      const given = Object.entries(body).flatMap(([field, value]) =>
        value === undefined ? [] : [[field, value ?? undefined]],
      );
      const stored = await subscribers(services).change(
        id,
        (each) => each && { ...each, ...(Object.fromEntries(given) as object) },
      );
      if (!stored) throw subscriberNotFound(id);
      return reply(200, viewSubscriber(stored));
    },
  }),
  route({
    method: 'DELETE',
    path: '/subscribers/{id}',
    summary: 'Delete a subscriber. Its pending deliveries fail.',
    access: 'subscribers:write',
    params,
    replies: { 200: subscriberView },
    async handle({ params: { id } }, services) {
      const stored = await findSubscriber(services, id);
      await subscribers(services).delete(id);
      return reply(200, viewSubscriber(stored));
    },
  }),
  route({
    method: 'POST',
    path: '/subscribers/{id}/rotate',
    summary: 'Give a subscriber a new secret. The old one also signs during the overlap, a day by default.',
    access: 'subscribers:write',
    params,
    body: z.strictObject({
      secret: nullAsAbsent(webhookSecret),
      overlapMs: nullAsAbsent(
        z
          .int()
          .min(0)
          .max(30 * DAY_MS),
      ),
    }),
    replies: { 200: withSecret },
    async handle({ params: { id }, body: { secret = newSecret(), overlapMs = DAY_MS } }, services) {
      const sealed = await services.vault.seal(SECRET_OWNER, secret);
      const stored = await subscribers(services).change(id, (each) =>
        !each || each.secret === sealed
          ? each
          : { ...each, secret: sealed, previous: { secret: each.secret, until: Date.now() + overlapMs } },
      );
      if (!stored) throw subscriberNotFound(id);
      return reply(200, { ...viewSubscriber(stored), secret });
    },
  }),
  route({
    method: 'GET',
    path: '/subscribers/{id}/deliveries',
    summary: "List a subscriber's deliveries with their attempts, newest first.",
    access: 'subscribers:read',
    params,
    query: z.strictObject({ status: runStatus.optional(), ...pageFields }),
    replies: { 200: z.object({ deliveries: z.array(runView), cursor: z.string().optional() }) },
    async handle({ params: { id }, query }, services) {
      await findSubscriber(services, id);
      const { rows, cursor } = await readList(services.engine.runs, historyOf(id), query, (run) =>
        run.status === (query.status ?? run.status) ? viewRun(run) : undefined,
      );
      return reply(200, { deliveries: rows, cursor });
    },
  }),
  route({
    method: 'POST',
    path: '/subscribers/{id}/replay',
    summary: 'Send one delivery again as a new run, or without runId retry the failed ones, 200 at a time.',
    access: 'subscribers:write',
    params,
    headers: idempotencyHeader,
    body: z.strictObject({ runId: nullAsAbsent(runId), since: nullAsAbsent(instant), cursor: pageFields.cursor }),
    replies: { 202: z.object({ replayed: z.array(z.string()), cursor: z.string().optional() }) },
    async handle(request, services) {
      const { engine, keys } = services;
      const {
        params: { id },
        body,
      } = request;
      if (!(await findSubscriber(services, id)).enabled)
        throw new HeddleError(409, 'SUBSCRIBER_INACTIVE', 'The subscriber is disabled. Enable it first.');
      if (body.runId !== undefined) {
        const run = await findRun(engine.runs, body.runId);
        if (run?.listedUnder !== historyOf(id).name) throw runNotFound(body.runId);
        await spendExecutions(keys, callerOf(request), 1);
        const input = (await loadPayload(engine.bucket, run.input)) as { event: string };
        const plan = planDelivery(input.event, run.details as EventDelivery, causedBy(request, run.id));
        return reply(202, { replayed: [(await startRun(engine, plan, input)).id] });
      }
      const since = Date.parse(body.since ?? '1970-01-01');
      const { rows, cursor } = await readList(
        engine.runs,
        historyOf(id),
        { limit: 200, cursor: body.cursor },
        (run) => ({
          id: run.id,
          isRecent: run.createdAt >= since,
          isFailed: hasFailed(run.status),
        }),
      );
      const replayed = rows.filter(({ isRecent, isFailed }) => isRecent && isFailed).map((row) => row.id);
      await spendExecutions(keys, callerOf(request), replayed.length);
      await concurrently(replayed.toReversed(), 10, (each) => retryRun(engine, each));
      return reply(202, { replayed, cursor: rows.every(({ isRecent }) => isRecent) ? cursor : undefined });
    },
  }),
];
