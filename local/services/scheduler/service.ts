import type { LocalService } from '../../aws/service.ts';
import type { LocalState } from '../../state.ts';
import { openAgenda } from './agenda.ts';
import { parseRequest } from './api.ts';
import { deliver, type Attempt, type Targets } from './delivery.ts';
import { declaredSchedules, NOTHING_DEPLOYED, readDeployed } from './deployed.ts';
import { entryFor, type Entry } from './entry.ts';
import { createFiring } from './firing.ts';

export interface Scheduler extends LocalService {
  /** Begins firing. Called after each deployment, once the functions exist. Idempotent. */
  start(): void;
  /** Fires what is due now, including occurrences that a jump of the clock passed over; resolves once they are handed to their targets. */
  catchUp(): Promise<void>;
}

/** A stand-in for EventBridge Scheduler. After downtime, each schedule fires only the latest occurrence it missed. */
export function createScheduler({ state, ...targets }: Targets & { readonly state: LocalState }): Scheduler {
  const schedules = openAgenda(state.collection<Entry>('schedules'));
  let deployed = NOTHING_DEPLOYED;
  let awaitingStart: string[] = [];
  const firing = createFiring({
    schedules,
    retries: openAgenda(state.collection<Attempt>('schedule-retries')),
    deliver: (attempt) => deliver(targets, deployed, attempt),
    log: targets.log,
  });

  return {
    parse: (request) => parseRequest(request, () => ({ schedules, deployed })),
    async provision(deployment) {
      // Everything is judged first, so that a refused template leaves the last one running.
      const next = readDeployed(deployment);
      const declared = declaredSchedules(deployment, next).map((given) => ({ ...entryFor(given), isDeclared: true }));
      deployed = next;
      for (const { schedule, isDeclared } of schedules.all()) {
        // A group takes its schedules with it.
        if (isDeclared || !deployed.groups.includes(schedule.GroupName)) schedules.delete(schedule.Arn);
      }
      // A rate is due at once, and its function is not in place yet.
      for (const entry of declared) schedules.hold(entry.schedule.Arn, entry);
      awaitingStart = declared.map(({ schedule }) => schedule.Arn);
    },
    start() {
      for (const arn of awaitingStart.splice(0)) schedules.release(arn);
      firing.start();
    },
    catchUp: firing.catchUp,
    stop: firing.stop,
  };
}
