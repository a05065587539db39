/** Files on a local or mounted disk. Each is flushed before it gets its name. */
import { randomUUID } from 'node:crypto';
import * as fs from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { IcebergError, messageOf, type IcebergErrorCode, unlessMissing } from '../errors.ts';
import type { FolderStorage, StoredFile } from './storage.ts';

const CODE_BY_ERRNO: Partial<Record<string, IcebergErrorCode>> = {
  ENOENT: 'NotFound',
  ENOTDIR: 'NotFound',
  EEXIST: 'AlreadyExists',
  EACCES: 'Forbidden',
  EPERM: 'Forbidden',
  EROFS: 'Forbidden',
  EISDIR: 'Rejected',
  ELOOP: 'Rejected',
  ENAMETOOLONG: 'Rejected',
};

export function isLocal(location: string): boolean {
  return location.startsWith('file:') || location.startsWith('/');
}

/** Iceberg's locations are not percent-encoded: what follows the scheme is the path. */
function pathOf(location: string): string {
  const path = location.replace(/^file:(\/\/(localhost)?(?=\/))?/, '');
  if (/^\/(?!\/)/.test(path)) return path;
  throw new IcebergError('Rejected', `${location} is not an absolute path on this machine`);
}

export class LocalStorage implements FolderStorage {
  read(location: string): Promise<Buffer> {
    return onDisk('read', location, (path) => fs.readFile(path));
  }

  write(location: string, bytes: Uint8Array): Promise<void> {
    return publish(location, (draft) => fs.writeFile(draft, bytes), replace);
  }

  /** Unlike a rename, a link fails if its name is taken. */
  create(location: string, bytes: Uint8Array): Promise<void> {
    return publish(location, (draft) => fs.writeFile(draft, bytes), fs.link);
  }

  async upload(localPath: string, location: string, signal?: AbortSignal): Promise<void> {
    signal?.throwIfAborted();
    const clone = fs.constants.COPYFILE_FICLONE;
    await publish(location, (draft) => fs.copyFile(localPath, draft, clone), replace);
  }

  copy(from: string, to: string): Promise<void> {
    return this.upload(pathOf(from), to);
  }

  localCopy(location: string): Promise<string> {
    return onDisk('read', location, async (path) => {
      await fs.access(path, fs.constants.R_OK);
      return path;
    });
  }

  async exists(location: string): Promise<boolean> {
    return (await this.fingerprint(location)) !== undefined;
  }

  async fingerprint(location: string): Promise<string | undefined> {
    const stats = await ifPresent('look for', location, (path) => fs.stat(path));
    return stats?.isFile() ? `${stats.ino}-${stats.size}-${stats.mtimeMs}` : undefined;
  }

  async *list(folder: string): AsyncIterable<StoredFile> {
    for (const name of await this.children(folder)) {
      const location = `${folder.replace(/\/+$/, '')}/${name}`;
      const stats = await ifPresent('list', location, (path) => fs.lstat(path));
      if (stats?.isDirectory()) yield* this.list(location);
      else if (stats) yield { location, sizeInBytes: stats.size, modifiedAt: stats.mtime };
    }
  }

  async children(folder: string, prefix = ''): Promise<string[]> {
    const names = await ifPresent('list', folder, (path) => fs.readdir(path));
    return names?.filter((name) => name.startsWith(prefix)) ?? [];
  }

  async folderExists(folder: string): Promise<boolean> {
    const stats = await ifPresent('look for', folder, (path) => fs.stat(path));
    return stats?.isDirectory() ?? false;
  }

  createFolder(folder: string): Promise<void> {
    return onDisk('create', folder, makeFolder);
  }

  async delete(location: string): Promise<void> {
    await ifPresent('delete', location, fs.unlink);
  }
}

function publish(
  location: string,
  fill: (draft: string) => Promise<void>,
  name: (draft: string, path: string) => Promise<void>,
): Promise<void> {
  return onDisk('write', location, async (path) => {
    const folder = dirname(path);
    const draft = join(folder, `.${randomUUID()}.tmp`);
    await makeFolder(folder);
    try {
      await fill(draft);
      await flush(draft);
      await name(draft, path);
    } finally {
      await fs.rm(draft, { force: true });
    }
    await flush(folder);
  });
}

/** Hadoop keeps a checksum beside each file that it writes, and refuses one that has changed. */
async function replace(draft: string, path: string): Promise<void> {
  await fs.rename(draft, path);
  await fs.unlink(join(dirname(path), `.${basename(path)}.crc`)).catch(() => undefined);
}

async function makeFolder(path: string): Promise<void> {
  const firstCreated = await fs.mkdir(path, { recursive: true }).catch((error: unknown) => {
    if (errnoOf(error) !== 'EEXIST' && errnoOf(error) !== 'ENOTDIR') throw error;
    throw new IcebergError('Rejected', `cannot create the folder ${path}: a file is in the way`);
  });
  if (firstCreated === undefined) return;
  for (let made = path; made.length >= firstCreated.length; made = dirname(made)) {
    await flush(dirname(made));
  }
}

async function flush(path: string): Promise<void> {
  const handle = await fs.open(path, 'r');
  try {
    await handle.sync();
  } finally {
    await handle.close();
  }
}

async function onDisk<T>(
  verb: string,
  location: string,
  action: (path: string) => Promise<T>,
): Promise<T> {
  try {
    return await action(pathOf(location));
  } catch (cause) {
    if (cause instanceof IcebergError) throw cause;
    const code = CODE_BY_ERRNO[errnoOf(cause)] ?? 'Unavailable';
    throw new IcebergError(code, `cannot ${verb} ${location}: ${messageOf(cause)}`, { cause });
  }
}

function ifPresent<T>(
  verb: string,
  location: string,
  action: (path: string) => Promise<T>,
): Promise<T | undefined> {
  return unlessMissing(onDisk(verb, location, action));
}

function errnoOf(error: unknown): string {
  return error instanceof Error && 'code' in error ? String(error.code) : '';
}
