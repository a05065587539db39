import { rm } from 'node:fs/promises';
import pLimit from 'p-limit';
import type { Storage } from '../storage/storage.ts';

const CONCURRENT_UPLOADS = 4;

/** Moves local files into a store, a few at once, while more are being written. */
export class Uploads {
  readonly #storage: Storage;
  readonly #signal: AbortSignal;
  readonly #running = new Set<Promise<void>>();
  readonly #locations: string[] = [];
  readonly #failures: unknown[] = [];

  constructor(storage: Storage, signal: AbortSignal) {
    this.#storage = storage;
    this.#signal = signal;
  }

  /** Waits for room, not for the upload. */
  async start(path: string, location: string): Promise<void> {
    if (this.#running.size >= CONCURRENT_UPLOADS) await Promise.race(this.#running);
    this.#throwIfFailed();
    this.#locations.push(location);
    const upload = this.#storage
      .upload(path, location, this.#signal)
      .then(() => rm(path))
      .catch((error: unknown) => void this.#failures.push(error))
      .finally(() => this.#running.delete(upload));
    this.#running.add(upload);
  }

  async finish(): Promise<void> {
    await Promise.all(this.#running);
    this.#throwIfFailed();
  }

  /** Takes back what was uploaded, until the store first refuses. No table lists these files. */
  async discard(): Promise<void> {
    await Promise.all(this.#running);
    const limit = pLimit(CONCURRENT_UPLOADS);
    await limit
      .map(this.#locations, (location) => this.#storage.delete(location))
      .catch(() => limit.clearQueue());
  }

  #throwIfFailed(): void {
    this.#signal.throwIfAborted();
    if (this.#failures.length > 0) throw this.#failures[0];
  }
}
