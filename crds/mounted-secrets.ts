/** Reads Secrets from a folder laid out as Kubernetes mounts them: `<name>/<key>`. */
import { readdir, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { messageOf } from '../iceberg/errors.ts';
import { fileProblem, SpecError } from './problems.ts';

export type MountedSecrets = ReadonlyMap<string, ReadonlyMap<string, string>>;

export async function readMountedSecrets(folder: string): Promise<MountedSecrets> {
  const readKeys = async (name: string): Promise<Map<string, string>> =>
    mapOf(join(folder, name), (key) => readFile(join(folder, name, key), 'utf8'));
  try {
    return await mapOf(folder, readKeys);
  } catch (error) {
    throw new SpecError([fileProblem(folder, `cannot read the Secrets: ${messageOf(error)}`)]);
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
