/** Scratch folders are named after their process, so that a later one can clear up after a kill. */
import { mkdtempSync, rmSync } from 'node:fs';
import { readdir, rm } from 'node:fs/promises';
import { hostname, tmpdir } from 'node:os';
import { join } from 'node:path';

const PREFIX = `frazil-${hostname()}-`;
const OWNER = /^(\d+)-\w{6}$/;
const REMOVAL_ATTEMPTS = 5;

const inUse = new Set<string>();
let swept: Promise<unknown> | undefined;

export async function makeScratchFolder(): Promise<string> {
  await (swept ??= sweep());
  const folder = mkdtempSync(join(tmpdir(), `${PREFIX}${process.pid}-`));
  if (inUse.size === 0) process.on('exit', removeAtExit);
  inUse.add(folder);
  return folder;
}

export async function removeScratchFolder(folder: string): Promise<void> {
  await rm(folder, { recursive: true, force: true });
  inUse.delete(folder);
  if (inUse.size === 0) process.off('exit', removeAtExit);
}

/** Other threads may still be adding files. */
function removeAtExit(): void {
  for (const folder of inUse) {
    for (let attempt = 0; attempt < REMOVAL_ATTEMPTS; attempt++) {
      try {
        rmSync(folder, { recursive: true, force: true });
        break;
      } catch {
        // What stays, the next process removes.
      }
    }
  }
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
