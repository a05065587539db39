import { readFile, stat } from 'node:fs/promises';
import { IncomingMessage } from 'node:http';
import type { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import type { ListObjectsV2CommandOutput, S3Client } from '@aws-sdk/client-s3';
import { hasCode, IcebergError, messageOf, unlessMissing } from '../errors.ts';
import { downloadInto, rangeHeader } from './download.ts';
import { SILENCE_TIMEOUT_MS } from './network.ts';
import { retryBriefly } from './retry.ts';
import type { S3Session } from './s3-session.ts';
import { checkCompleted, MIN_PART_BYTES, uploadInParts } from './s3-upload.ts';
import type { ByteRange, FolderStorage, StoredFile } from './storage.ts';

type Sdk = typeof import('@aws-sdk/client-s3');

interface Address {
  Bucket: string;
  Key: string;
}

export class S3Storage implements FolderStorage {
  readonly #session: S3Session;

  constructor(session: S3Session) {
    this.#session = session;
  }

  read(location: string): Promise<Buffer> {
    return this.#download(location, buffer);
  }

  readRange(location: string, range: ByteRange): Promise<Buffer> {
    return this.#download(location, buffer, rangeHeader(range));
  }

  async write(location: string, bytes: Uint8Array): Promise<void> {
    await this.#send(`write ${location}`, (client, sdk) =>
      client.send(new sdk.PutObjectCommand({ ...addressOf(location), Body: bytes })),
    );
  }

  async create(location: string, bytes: Uint8Array): Promise<void> {
    const { PutObjectCommand } = await import('@aws-sdk/client-s3');
    const input = { ...addressOf(location), Body: bytes, IfNoneMatch: '*' };
    await this.#session.run(`create ${location}`, (client) =>
      client.send(new PutObjectCommand(input)),
    );
  }

  async upload(localPath: string, location: string, signal?: AbortSignal): Promise<void> {
    const { size } = await stat(localPath).catch((cause: unknown) => {
      throw new IcebergError('NotFound', `cannot upload: ${messageOf(cause)}`, { cause });
    });
    const address = addressOf(location);
    await this.#send(`write ${location}`, async (client, sdk) => {
      if (signal?.aborted) return;
      const options = { abortSignal: signal };
      try {
        if (size > MIN_PART_BYTES)
          await uploadInParts({ client, address, path: localPath, size, ...options });
        else
          await client.send(
            new sdk.PutObjectCommand({ ...address, Body: await readFile(localPath) }),
            options,
          );
      } catch (error) {
        if (!signal?.aborted) throw error;
      }
    });
    signal?.throwIfAborted();
  }

  async copy(from: string, to: string): Promise<void> {
    const { Bucket, Key } = addressOf(from);
    const CopySource = [Bucket, ...Key.split('/')].map(encodeURIComponent).join('/');
    await this.#send(`write ${to}`, async (client, sdk) => {
      const answer = await client.send(new sdk.CopyObjectCommand({ ...addressOf(to), CopySource }));
      checkCompleted(answer.CopyObjectResult?.ETag);
    });
  }

  localCopy(location: string, directory: string): Promise<string> {
    return downloadInto(directory, location, (save) => this.#download(location, save));
  }

  async exists(location: string): Promise<boolean> {
    if ((await this.fingerprint(location)) !== undefined) return true;
    // The answer to a HEAD has no body that could say whether it is the bucket that is missing.
    const input = { ...addressOf(location), Range: 'bytes=0-0' };
    const answer = await unlessMissing(
      this.#send(`look for ${location}`, async (client, sdk) =>
        (await client.send(new sdk.GetObjectCommand(input))).Body?.transformToByteArray(),
      ),
    );
    return answer !== undefined;
  }

  async fingerprint(location: string): Promise<string | undefined> {
    try {
      const head = await this.#send(`look for ${location}`, (client, sdk) =>
        client.send(new sdk.HeadObjectCommand(addressOf(location))),
      );
      return `${head.ETag ?? ''}-${head.ContentLength ?? ''}`;
    } catch (error) {
      if (hasCode(error, 'NotFound')) return undefined;
      throw error;
    }
  }

  async *list(folder: string): AsyncIterable<StoredFile> {
    const start = withSlash(folder);
    const skipped = addressOf(start).Key.length;
    for await (const page of this.#pages(start)) {
      for (const { Key = '/', Size = 0, LastModified = new Date() } of page.Contents ?? []) {
        if (Key.endsWith('/')) continue;
        yield { location: start + Key.slice(skipped), sizeInBytes: Size, modifiedAt: LastModified };
      }
    }
  }

  async children(folder: string, prefix = ''): Promise<string[]> {
    const start = withSlash(folder);
    const skipped = addressOf(start).Key.length;
    const names = new Set<string>();
    for await (const { Contents = [], CommonPrefixes = [] } of this.#pages(start + prefix, '/')) {
      const keys = [...Contents.map(({ Key }) => Key), ...CommonPrefixes.map((p) => p.Prefix)];
      for (const key of keys) names.add(key?.slice(skipped).replace(/\/$/, '') ?? '');
    }
    names.delete('');
    return [...names];
  }

  /** Asks the parent, because some stores list nothing inside an empty folder. */
  async folderExists(folder: string): Promise<boolean> {
    const { Key } = addressOf(withSlash(folder));
    if (Key === '') return true;
    for await (const page of this.#pages(withSlash(folder).slice(0, -1), '/')) {
      if (page.CommonPrefixes?.some(({ Prefix }) => Prefix === Key)) return true;
    }
    return false;
  }

  /** An empty object whose key ends in a slash, as Hadoop's S3A marks a folder. */
  createFolder(folder: string): Promise<void> {
    return this.write(withSlash(folder), Buffer.alloc(0));
  }

  async delete(location: string): Promise<void> {
    await this.#session.checkMayDelete(location);
    const remove = (client: S3Client, sdk: Sdk): Promise<unknown> =>
      client.send(new sdk.DeleteObjectCommand(addressOf(location)));
    // Where deletes are denied, new credentials for each would cost the catalog a call for nothing.
    await unlessMissing(this.#send(`delete ${location}`, remove, { isOftenDenied: true }));
  }

  async *#pages(start: string, Delimiter?: string): AsyncGenerator<ListObjectsV2CommandOutput> {
    const { Bucket, Key: Prefix } = addressOf(start);
    let ContinuationToken: string | undefined;
    do {
      const input = { Bucket, Prefix, Delimiter, ContinuationToken };
      const page = await this.#send(`list ${start}`, async (client, sdk) =>
        checkPage(await client.send(new sdk.ListObjectsV2Command(input))),
      );
      yield page;
      ContinuationToken = page.IsTruncated ? page.NextContinuationToken : undefined;
    } while (ContinuationToken);
  }

  #download<T>(
    location: string,
    consume: (body: Readable) => Promise<T>,
    Range?: string,
  ): Promise<T> {
    return this.#send(`read ${location}`, async (client, sdk) => {
      const { Body } = await client.send(
        new sdk.GetObjectCommand({ ...addressOf(location), Range }),
      );
      if (!(Body instanceof IncomingMessage)) throw new Error('the answer has no body');
      // The SDK's time limits end when the headers arrive.
      Body.setTimeout(SILENCE_TIMEOUT_MS, () => Body.destroy(new Error('the download stalled')));
      return consume(Body);
    });
  }

  async #send<T>(
    action: string,
    request: (client: S3Client, sdk: Sdk) => Promise<T>,
    options?: { isOftenDenied: boolean },
  ): Promise<T> {
    const sdk = await import('@aws-sdk/client-s3');
    return retryBriefly(() => this.#session.run(action, (client) => request(client, sdk), options));
  }
}

/** Iceberg's locations are not percent-encoded: what follows the bucket is the key. */
function addressOf(location: string): Address {
  const [, Bucket, Key = ''] = /^s3[an]?:\/\/([^/]+)(?:\/(.*))?$/s.exec(location) ?? [];
  if (Bucket === undefined) throw new IcebergError('Rejected', `${location} names no S3 bucket`);
  return { Bucket, Key };
}

/** A listing that is cut short, or is none, would pass for files that are gone. */
function checkPage(page: ListObjectsV2CommandOutput): ListObjectsV2CommandOutput {
  if (page.IsTruncated === undefined && page.Name === undefined && !page.Contents)
    throw new Error('the answer is not a listing');
  if (page.IsTruncated && !page.NextContinuationToken)
    throw new Error('the listing is cut short, with no token for the rest');
  return page;
}

function withSlash(folder: string): string {
  return folder.endsWith('/') ? folder : `${folder}/`;
}
