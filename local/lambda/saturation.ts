import { cpus } from 'node:os';

const SAMPLE_MS = 200;
const MIN_IDLE_SHARE = 0.3;

let last = { at: 0, idle: 0, total: 0, isSaturated: false };

/** Whether the machine's processors have lately had little idle time. */
export function isSaturated(): boolean {
  const at = performance.now();
  if (at - last.at < SAMPLE_MS) return last.isSaturated;
  const times = cpus().map((cpu) => cpu.times);
  const idle = times.reduce((sum, each) => sum + each.idle, 0);
  const total = times.reduce((sum, each) => sum + each.idle + each.user + each.sys + each.nice + each.irq, 0);
  last = { at, idle, total, isSaturated: idle - last.idle < MIN_IDLE_SHARE * (total - last.total) };
  return last.isSaturated;
}
