/** Reads Secrets and ConfigMaps from folders laid out as Kubernetes mounts them: `<name>/<key>`. */
import { readdir, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { messageOf } from '../iceberg/errors.ts';
import { fileProblem, SpecError } from './problems.ts';

export interface MountFolders {
  secrets?: string | undefined;
  configMaps?: string | undefined;
}

export type Mounted = ReadonlyMap<string, ReadonlyMap<string, Buffer>>;

export async function readMounted(folder: string | undefined): Promise<Mounted> {
  if (folder === undefined) return new Map();
  const readKeys = (name: string): Promise<Map<string, Buffer>> =>
    mapOf(join(folder, name), (key) => readFile(join(folder, name, key)));
  try {
    return await mapOf(folder, readKeys);
  } catch (error) {
    throw new SpecError([fileProblem(folder, `cannot read the folder: ${messageOf(error)}`)]);
  }
}

async function mapOf<T>(
  folder: string,
  read: (name: string) => Promise<T>,
): Promise<Map<string, T>> {
  // The kubelet keeps its own entries under names that start with two dots.
  const names = (await readdir(folder)).filter((name) => !name.startsWith('..'));
  return new Map(await Promise.all(names.map(async (name) => [name, await read(name)] as const)));
}
