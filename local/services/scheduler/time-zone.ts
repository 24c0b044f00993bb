const DAY_MS = 86_400_000;

/** Converts between instants and a zone's clock readings, which are written as if they were UTC. */
export interface TimeZone {
  wallAt(at: number): number;
  /** Nothing for a reading that daylight saving skips, and the first instant for one that it repeats. */
  instantOf(wall: number): number | undefined;
}

const zones = new Map<string, TimeZone>();

/** Throws for anything but an IANA name. */
export function timeZoneNamed(name: string): TimeZone {
  const zone = zones.get(name) ?? createTimeZone(name);
  zones.set(name, zone);
  return zone;
}

function createTimeZone(timeZone: string): TimeZone {
  // Intl also takes offsets such as +02:00.
  if (!/^[a-z]/i.test(timeZone)) throw new Error(`Invalid time zone specified: ${timeZone}`);
  const format = new Intl.DateTimeFormat('en-US', { timeZone, timeZoneName: 'longOffset' });
  const atMidnight = new Map<number, number>();

  function lookUpOffset(at: number): number {
    const [, sign, hours = 0, minutes = 0, seconds = 0] =
      /GMT([+-])(\d+):(\d+)(?::(\d+))?/.exec(format.format(at)) ?? [];
    return (sign === '-' ? -1000 : 1000) * (Number(hours) * 3600 + Number(minutes) * 60 + Number(seconds));
  }

  function offsetOnDay(day: number): number {
    const offset = atMidnight.get(day) ?? lookUpOffset(day * DAY_MS);
    atMidnight.set(day, offset);
    return offset;
  }

  /** Intl is slow, so it is asked about an instant only on a day when the clocks change. */
  function offsetAt(at: number): number {
    const day = Math.floor(at / DAY_MS);
    return offsetOnDay(day) === offsetOnDay(day + 1) ? offsetOnDay(day) : lookUpOffset(at);
  }

  return {
    wallAt: (at) => at + offsetAt(at),
    instantOf: (wall) =>
      [wall - offsetAt(wall - DAY_MS), wall - offsetAt(wall + DAY_MS)].find((at) => at + offsetAt(at) === wall),
  };
}
