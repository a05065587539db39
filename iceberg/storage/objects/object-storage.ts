import { stat } from 'node:fs/promises';
import { buffer } from 'node:stream/consumers';
import { isDeepStrictEqual } from 'node:util';
import { hasCode, IcebergError, messageOf, unlessMissing } from '../../errors.ts';
import { downloadInto } from '../download.ts';
import type { Renewable } from '../renewable.ts';
import { retryBriefly } from '../retry.ts';
import type { ByteRange, FolderStorage, StoredFile } from '../storage.ts';
import type { Bucket, Grant, ObjectService, Page } from './service.ts';

type Request<T> = (bucket: Bucket, key: string) => Promise<T>;

/** Files and folders on Cloud Storage or Azure. */
export class ObjectStorage implements FolderStorage {
  readonly #service: () => Promise<ObjectService>;
  readonly #grant: Renewable<Grant>;
  #last?: { root: string; grant: Grant; bucket: Bucket };

  constructor(service: () => Promise<ObjectService>, grant: Renewable<Grant>) {
    this.#service = service;
    this.#grant = grant;
  }

  read(location: string): Promise<Buffer> {
    return this.#send('read', location, async (bucket, key) => buffer(await bucket.get(key)));
  }

  readRange(location: string, range: ByteRange): Promise<Buffer> {
    return this.#send('read', location, async (bucket, key) =>
      buffer(await bucket.get(key, range)),
    );
  }

  write(location: string, bytes: Uint8Array): Promise<void> {
    return this.#send('write', location, (bucket, key) => bucket.put(key, bytes));
  }

  /** Never resent after an outage, since it could lose to its own first request. */
  create(location: string, bytes: Uint8Array): Promise<void> {
    return this.#run('create', location, (bucket, key) =>
      bucket.put(key, bytes, { ifAbsent: true }),
    );
  }

  async upload(path: string, location: string, signal?: AbortSignal): Promise<void> {
    const { size } = await stat(path).catch((cause: unknown) => {
      throw new IcebergError('NotFound', `cannot upload: ${messageOf(cause)}`, { cause });
    });
    await this.#send('write', location, async (bucket, key) => {
      if (signal?.aborted) return;
      await bucket.upload(key, { path, size }, signal).catch((error: unknown) => {
        if (!signal?.aborted) throw error;
      });
    });
    signal?.throwIfAborted();
  }

  copy(from: string, to: string): Promise<void> {
    return this.#send('write', to, (bucket, key) => bucket.copy(addressOf(from), key));
  }

  localCopy(location: string, directory: string): Promise<string> {
    return downloadInto(directory, location, (save) =>
      this.#send('read', location, async (bucket, key) => save(await bucket.get(key))),
    );
  }

  async exists(location: string): Promise<boolean> {
    return (await this.fingerprint(location)) !== undefined;
  }

  fingerprint(location: string): Promise<string | undefined> {
    return unlessMissing(
      this.#send('look for', location, (bucket, key) => bucket.fingerprint(key)),
    );
  }

  async *list(folder: string): AsyncIterable<StoredFile> {
    const { root } = addressOf(folder);
    for await (const { objects } of this.#pages(withSlash(folder), true)) {
      for (const { key, ...file } of objects)
        if (!key.endsWith('/')) yield { location: `${root}/${key}`, ...file };
    }
  }

  async children(folder: string, prefix = ''): Promise<string[]> {
    const start = withSlash(folder);
    const skipped = addressOf(start).key.length;
    const names = new Set<string>();
    for await (const page of this.#pages(start + prefix, false)) {
      for (const key of keysOf(page)) names.add(key.slice(skipped).replace(/\/$/, ''));
    }
    names.delete('');
    return [...names];
  }

  async folderExists(folder: string): Promise<boolean> {
    const { key } = addressOf(withSlash(folder));
    if (key === '') return true;
    for await (const page of this.#pages(withSlash(folder).slice(0, -1), false)) {
      if (keysOf(page).includes(key)) return true;
    }
    return false;
  }

  createFolder(folder: string): Promise<void> {
    return this.#send('create', folder.replace(/\/$/, ''), (bucket, key) =>
      bucket.createFolder(key),
    );
  }

  async delete(location: string): Promise<void> {
    await unlessMissing(this.#send('delete', location, (bucket, key) => bucket.delete(key)));
  }

  async *#pages(start: string, isRecursive: boolean): AsyncGenerator<Page> {
    let token: string | undefined;
    do {
      const page = await this.#send('list', start, (bucket, prefix) =>
        bucket.list({ prefix, isRecursive, token }),
      );
      yield page;
      token = page.next;
    } while (token);
  }

  #send<T>(verb: string, location: string, request: Request<T>): Promise<T> {
    return retryBriefly(() => this.#run(verb, location, request));
  }

  /** After a refusal the catalog is asked again, and if it says something new, so is the store. */
  async #run<T>(verb: string, location: string, request: Request<T>): Promise<T> {
    const grant = await this.#grant.get();
    try {
      return await this.#runWith(grant, verb, location, request);
    } catch (error) {
      if (!hasCode(error, 'Forbidden')) throw error;
      this.#grant.discard(grant);
      const renewed = await this.#grant.get();
      if (isDeepStrictEqual(renewed.properties, grant.properties)) throw error;
      return this.#runWith(renewed, verb, location, request);
    }
  }

  async #runWith<T>(grant: Grant, verb: string, location: string, request: Request<T>): Promise<T> {
    const { root, key } = addressOf(location);
    const service = await this.#service();
    let bucket: Bucket | undefined;
    try {
      if (this.#last?.root !== root || this.#last.grant !== grant)
        this.#last = { root, grant, bucket: service.bucket(root, grant) };
      bucket = this.#last.bucket;
      return await request(bucket, key);
    } catch (thrown) {
      const error = thrown instanceof IcebergError || !bucket ? thrown : bucket.explain(thrown);
      if (!(error instanceof IcebergError)) throw error;
      const vending = error.code === 'Forbidden' && grant.vendingRefusal;
      const why = vending ? `${error.message}; vending failed: ${vending}` : error.message;
      const { isLoginRefused } = vending ? grant : error;
      throw new IcebergError(error.code, `cannot ${verb} ${location}: ${why}`, { isLoginRefused });
    }
  }
}

/** Iceberg's locations are not percent-encoded: what follows the authority is the key. */
function addressOf(location: string): { root: string; key: string } {
  const [, root, key = ''] = /^(\w+:\/\/[^/]+)(?:\/(.*))?$/s.exec(location) ?? [];
  if (root === undefined) throw new IcebergError('Rejected', `${location} names no bucket`);
  return { root, key };
}

function keysOf({ objects, folders }: Page): string[] {
  return [...objects.map(({ key }) => key), ...folders];
}

function withSlash(folder: string): string {
  return folder.endsWith('/') ? folder : `${folder}/`;
}
