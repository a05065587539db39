import { randomUUID } from 'node:crypto';
import { createWriteStream } from 'node:fs';
import { mkdir, rm } from 'node:fs/promises';
import { extname, join } from 'node:path';
import type { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import type { ByteRange } from './storage.ts';

/** Returns the path of the copy. `fetch` may call `save` again after a failure. */
export async function downloadInto(
  directory: string,
  location: string,
  fetch: (save: (body: Readable) => Promise<void>) => Promise<void>,
): Promise<string> {
  const path = join(directory, randomUUID() + extname(location));
  await mkdir(directory, { recursive: true });
  // Kept from `fetch`, which would take it for an outage of the store.
  let fullDisk: Error | undefined;
  const save = (body: Readable): Promise<void> =>
    pipeline(body, createWriteStream(path)).catch((error: unknown) => {
      const failure = error as NodeJS.ErrnoException;
      if (failure.code !== 'ENOSPC' && failure.code !== 'EDQUOT') throw error;
      fullDisk = failure;
    });
  try {
    await fetch(save);
    if (fullDisk) throw fullDisk;
    return path;
  } catch (error) {
    await rm(path, { force: true });
    throw error;
  }
}

export function rangeHeader({ start, end }: ByteRange): string {
  return `bytes=${start}-${end - 1}`;
}
