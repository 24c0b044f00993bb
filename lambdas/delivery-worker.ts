import { sendCallbacks } from '../shared/deliveries/callbacks.ts';
import { isMessage } from '../shared/deliveries/message.ts';
import { deliverMessage } from '../shared/deliveries/perform.ts';
import { fireSchedule } from '../shared/deliveries/schedules.ts';
import { openSigningKeys } from '../shared/deliveries/signing-keys.ts';
import { deliverEvent } from '../shared/events/perform.ts';
import { callHandler } from '../shared/handler/perform.ts';
import { jobLane } from '../shared/jobs/lanes.ts';
import { openRegistry, openScheduling } from './wiring/engine.ts';
import { commonFollowUps, outbound, workerHandler } from './wiring/worker.ts';

const registry = openRegistry();
const services = { ...openScheduling(), ...registry, outbound, signingKeys: openSigningKeys(registry) };

export const handler = workerHandler({
  engine: services.engine,
  queue: 'delivery',
  perform(attempt) {
    if (attempt.run.kind === 'job') return callHandler(services, attempt);
    return isMessage(attempt.run) ? deliverMessage(services, attempt) : deliverEvent(services, attempt);
  },
  followUps: { ...commonFollowUps(services), callback: sendCallbacks(services) },
  pauseLaneOf: ({ kind, name }) => (kind === 'job' ? jobLane(name) : undefined),
  accept: (message) => fireSchedule(services, message).then(() => undefined),
});
