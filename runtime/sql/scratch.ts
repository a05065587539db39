/** Scratch folders are named after their process, so that a later one can clear up after a kill. */
import { mkdtemp, readdir, rm } from 'node:fs/promises';
import { hostname, tmpdir } from 'node:os';
import { join } from 'node:path';

const PREFIX = `frazil-${hostname()}-`;
const OWNER = /^(\d+)-\w{6}$/;

let swept: Promise<unknown> | undefined;

export async function makeScratchFolder(): Promise<string> {
  await (swept ??= sweep());
  return mkdtemp(join(tmpdir(), `${PREFIX}${process.pid}-`));
}

async function sweep(): Promise<unknown> {
  const names = await readdir(tmpdir()).catch(() => []);
  const abandoned = names.filter((name) => {
    const pid = name.startsWith(PREFIX) ? OWNER.exec(name.slice(PREFIX.length))?.[1] : undefined;
    // A restarted container has the process id that it had before.
    return pid !== undefined && (Number(pid) === process.pid || !isRunning(Number(pid)));
  });
  return Promise.allSettled(abandoned.map((name) => rm(join(tmpdir(), name), { recursive: true })));
}

function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return (error as NodeJS.ErrnoException).code !== 'ESRCH';
  }
}
