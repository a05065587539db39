import { createHash } from 'node:crypto';
import { cp, readdir, readFile } from 'node:fs/promises';
import { join, relative } from 'node:path';
import { fileURLToPath } from 'node:url';

const PROJECT = fileURLToPath(new URL('../../..', import.meta.url));

/** Copies what a build reads, so that an edit cannot fall between the hash and the build. */
export async function copyContext(target: string): Promise<void> {
  const rules = (await readFile(join(PROJECT, '.dockerignore'), 'utf8')).split('\n');
  const admitted = rules.filter((rule) => rule.startsWith('!')).map((rule) => rule.slice(1));
  for (const name of ['Dockerfile', '.dockerignore', ...admitted]) {
    await cp(join(PROJECT, name), join(target, name), { recursive: true });
  }
}

export async function hashOfFolder(folder: string): Promise<string> {
  const entries = await readdir(folder, { recursive: true, withFileTypes: true });
  const files = entries.filter((entry) => entry.isFile());
  const hash = createHash('sha256');
  for (const path of files.map((file) => join(file.parentPath, file.name)).sort()) {
    hash.update(JSON.stringify([relative(folder, path), await readFile(path, 'base64')]));
  }
  return hash.digest('hex');
}
