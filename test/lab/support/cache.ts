import { createHash } from 'node:crypto';
import { existsSync } from 'node:fs';
import { mkdir, mkdtemp, readFile, readlink, rename, rm, symlink } from 'node:fs/promises';
import { homedir } from 'node:os';
import { join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';

export const cacheFolder = () =>
  resolve(process.env.FRAZIL_LAB_CACHE || join(homedir(), '.cache', 'frazil-lab'));

/**
 * The folder that `install` fills, made once for each `definition`. It gets its final name only
 * when it is complete, so an interrupted install is never mistaken for a finished one.
 */
export async function cached(
  name: string,
  definition: unknown,
  install: (folder: string) => Promise<void>,
): Promise<string> {
  const hash = createHash('sha256').update(JSON.stringify(definition)).digest('hex');
  const key = `${name}-${hash.slice(0, 12)}`;
  const folder = join(cacheFolder(), key);
  if (existsSync(folder)) return folder;

  await exclusively(key, async () => {
    if (existsSync(folder)) return;
    process.stderr.write(`lab: installing ${name} in ${folder}\n`);
    const draft = await mkdtemp(`${folder}.draft-`);
    try {
      await install(draft);
      await rename(draft, folder).catch((error) => {
        // Two processes that both take over a dead one's lock both install.
        if (!existsSync(folder)) throw error;
      });
    } finally {
      await rm(draft, { recursive: true, force: true });
    }
  });
  return folder;
}

/** Runs `work` under a lock that all users of the cache share. A dead holder's lock is void. */
export async function exclusively<T>(name: string, work: () => Promise<T>): Promise<T> {
  await mkdir(cacheFolder(), { recursive: true });
  const lock = join(cacheFolder(), `${name}.lock`);
  while (!(await tryLock(lock))) await sleep(100);
  try {
    return await work();
  } finally {
    await rm(lock, { force: true });
  }
}

/** A symbolic link is created together with its content, here the holder's pid. */
async function tryLock(lock: string): Promise<boolean> {
  try {
    await symlink(String(process.pid), lock);
    return true;
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'EEXIST') throw error;
  }
  const holder = await readlink(lock).catch(() => undefined);
  if (holder !== undefined && !isRunning(Number(holder))) await rm(lock, { force: true });
  return false;
}

export function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'EPERM';
  }
}

/** The text of files, for a definition that must change whenever they do. */
export const contentsOf = (paths: string[]) =>
  Promise.all(paths.map((path) => readFile(path, 'utf8')));
