import { existsSync, readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { scratchFolder, startDev } from '../support/command.ts';

/** The addresses that a process listens on, in the kernel's hexadecimal. Needs Linux. */
function listeningAddresses(pid) {
  const links = readdirSync(`/proc/${pid}/fd`)
    .map((fd) => `/proc/${pid}/fd/${fd}`)
    .filter(existsSync)
    .map((path) => readlinkSync(path));
  const rows = ['tcp', 'tcp6']
    .map((file) => `/proc/${pid}/net/${file}`)
    .filter(existsSync)
    .flatMap((file) => readFileSync(file, 'utf8').split('\n'));
  return rows
    .map((row) => row.trim().split(/\s+/))
    .filter((columns) => columns[3] === '0A' && links.includes(`socket:[${columns[9]}]`))
    .map((columns) => columns[1].split(':')[0]);
}

test('the runtime listens on loopback only', async () => {
  const dev = await startDev(['--app', 'examples/heddle.app.ts', '--port', '0', '--data-dir', scratchFolder()]);
  expect([...new Set(listeningAddresses(dev.child.pid))]).toEqual(['0100007F']);
});
