const RealDate = Date;
let offsetMs = 0;

export const clockOffset = (): number => offsetMs;

const now = (): number => RealDate.now() + offsetMs;

/** Shifts this whole process's `Date`, for tests. Timers are not affected. `Date` is untouched until the first shift. */
export function setClockOffset(ms: number): void {
  offsetMs = ms;
  if (ms === 0 || globalThis.Date !== RealDate) return;
  globalThis.Date = new Proxy(RealDate, {
    construct: (target, parameters, newTarget) =>
      Reflect.construct(target, parameters.length === 0 ? [now()] : parameters, newTarget),
    get: (target, key) => (key === 'now' ? now : Reflect.get(target, key)),
  });
}
