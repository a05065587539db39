import { randomUUID } from 'node:crypto';
import { createWriteStream } from 'node:fs';
import { mkdir, rm } from 'node:fs/promises';
import { extname, join } from 'node:path';
import type { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';

/** Returns the path of the copy. `fetch` may call `save` again after a failure. */
export async function downloadInto(
  directory: string,
  location: string,
  fetch: (save: (body: Readable) => Promise<void>) => Promise<void>,
): Promise<string> {
  const path = join(directory, randomUUID() + extname(location));
  await mkdir(directory, { recursive: true });
  try {
    await fetch((body) => pipeline(body, createWriteStream(path)));
    return path;
  } catch (error) {
    await rm(path, { force: true });
    throw error;
  }
}
