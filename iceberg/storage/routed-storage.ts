import { IcebergError } from '../errors.ts';
import { isLocal, LocalStorage } from './local-storage.ts';
import { type Store, storeOf } from './schemes.ts';
import type { ByteRange, Storage, StoredFile } from './storage.ts';

/** Picks the store by each location's scheme: a table's files need not all be in one place. */
export class RoutedStorage implements Storage {
  readonly #local = new LocalStorage();
  readonly #stores: Record<Store, Storage>;

  constructor(stores: Record<Store, Storage>) {
    this.#stores = stores;
  }

  async read(location: string): Promise<Buffer> {
    return this.#storeOf(location).read(location);
  }

  async readRange(location: string, range: ByteRange): Promise<Buffer> {
    const store = this.#storeOf(location);
    return (
      store.readRange?.(location, range) ??
      (await store.read(location)).subarray(range.start, range.end)
    );
  }

  async write(location: string, bytes: Uint8Array): Promise<void> {
    return this.#storeOf(location).write(location, bytes);
  }

  async create(location: string, bytes: Uint8Array): Promise<void> {
    return this.#storeOf(location).create(location, bytes);
  }

  async upload(localPath: string, location: string, signal?: AbortSignal): Promise<void> {
    return this.#storeOf(location).upload(localPath, location, signal);
  }

  async localCopy(location: string, directory: string): Promise<string> {
    return this.#storeOf(location).localCopy(location, directory);
  }

  async exists(location: string): Promise<boolean> {
    return this.#storeOf(location).exists(location);
  }

  async *list(folder: string): AsyncIterable<StoredFile> {
    yield* this.#storeOf(folder).list(folder);
  }

  async delete(location: string): Promise<void> {
    return this.#storeOf(location).delete(location);
  }

  /** @throws Rejected */
  checkScheme(location: string): void {
    this.#storeOf(location);
  }

  #storeOf(location: string): Storage {
    const store = storeOf(location);
    if (store) return this.#stores[store];
    if (isLocal(location)) return this.#local;
    throw new IcebergError(
      'Rejected',
      `cannot reach ${location}: only s3:, gs:, abfss:, hdfs: and file: are supported`,
    );
  }
}
