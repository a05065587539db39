/** Follows edits to the files that resources were read from. */
import { readdir, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { loadResources } from './load.ts';
import type { MountFolders } from './mounts.ts';
import type { Resources } from './resources.ts';
import { filesAt } from './spec-files.ts';

/** Gives the resources afresh, or undefined if no file has changed since the last call. */
export type Reload = () => Promise<Resources | undefined>;

/** Undefined if one of the paths is a pipe, which cannot be read again. */
export async function reloader(paths: string[], mounts: MountFolders): Promise<Reload | undefined> {
  const kinds = await Promise.all(paths.map((path) => stat(path).catch(() => undefined)));
  if (!kinds.every((kind) => kind?.isFile() === true || kind?.isDirectory())) return undefined;
  let last: string | undefined;
  return async () => {
    const current = await fingerprint(paths, mounts.configMaps);
    if (current === last) return undefined;
    last = current;
    return loadResources(paths, mounts);
  };
}

async function fingerprint(paths: string[], configMaps: string | undefined): Promise<string> {
  const files = (await Promise.all(paths.map(filesAt))).flat();
  if (configMaps !== undefined) {
    // The kubelet makes a folder with a new name for each version.
    const names = await readdir(configMaps, { recursive: true });
    files.push(...names.map((name) => join(configMaps, name)));
  }
  const stats = await Promise.all(files.map((file) => stat(file).catch(() => undefined)));
  return JSON.stringify([files, stats.map((each) => [each?.ino, each?.size, each?.mtimeMs])]);
}
