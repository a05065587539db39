/** A container, through the Blob API. */
import { open } from 'node:fs/promises';
import type { Readable } from 'node:stream';
import type {
  BlobHierarchyListSegment,
  BlobItem,
  BlockBlobClient,
  ContainerClient,
} from '@azure/storage-blob';
import { IcebergError, type IcebergErrorCode } from '../../errors.ts';
import type { ByteRange } from '../storage.ts';
import {
  answered,
  checkAnswer,
  codeIn,
  fieldAt,
  isPassing,
  unanswered,
} from '../objects/failures.ts';
import type { Bucket, ListedObject, ListRequest, LocalFile, Page } from '../objects/service.ts';
import { SERVICE, uploadBlocks } from './blocks.ts';

/** How a hierarchical namespace shows a directory, and how Hadoop marks one in a flat account. */
const IS_FOLDER = 'hdi_isfolder';

const KINDS: Partial<Record<string, IcebergErrorCode>> = {
  BlobNotFound: 'NotFound',
  BlobAlreadyExists: 'AlreadyExists',
  ConditionNotMet: 'AlreadyExists',
  // Another writer of the same blob has committed, which discards our blocks.
  InvalidBlockList: 'Unavailable',
};

export interface ContainerAccess {
  client: ContainerClient;
  clientFor(root: string): ContainerClient;
  host: string;
  /** For when the credentials are refused. */
  remedy: string;
}

export class AzureContainer implements Bucket {
  readonly #access: ContainerAccess;

  constructor(access: ContainerAccess) {
    this.#access = access;
  }

  async get(key: string, range?: ByteRange): Promise<Readable> {
    const { readableStreamBody } = await this.#blob(key).download(
      range?.start,
      range && range.end - range.start,
    );
    return readableStreamBody as Readable;
  }

  async put(key: string, bytes: Uint8Array, options?: { ifAbsent: boolean }): Promise<void> {
    const conditions = options?.ifAbsent ? { ifNoneMatch: '*' } : {};
    checkAnswer(SERVICE, (await this.#blob(key).upload(bytes, bytes.length, { conditions })).etag);
  }

  async upload(key: string, { path, size }: LocalFile, signal?: AbortSignal): Promise<void> {
    const file = await open(path);
    async function fill(buffer: Buffer, start: number): Promise<void> {
      const { bytesRead } = await file.read(buffer, 0, buffer.length, start);
      if (bytesRead < buffer.length) throw new IcebergError('Unavailable', `${path} is cut short`);
    }
    try {
      await uploadBlocks(this.#blob(key), { size, fill }, signal);
    } finally {
      await file.close();
    }
  }

  /** The bytes pass through here, since Copy Blob shows an empty blob for as long as it takes. */
  async copy(from: { root: string; key: string }, key: string): Promise<void> {
    const source = this.#blob(from.key, this.#access.clientFor(from.root));
    const { contentLength: size, etag } = await source.getProperties();
    checkAnswer(SERVICE, etag && size !== undefined);
    async function fill(buffer: Buffer, start: number): Promise<void> {
      const part = await source.download(start, buffer.length);
      let filled = 0;
      for await (const chunk of part.readableStreamBody as AsyncIterable<Buffer>)
        filled += chunk.copy(buffer, filled);
      if (part.etag !== etag || filled < buffer.length)
        throw new IcebergError('Unavailable', 'its source changed during the copy');
    }
    await uploadBlocks(this.#blob(key), { size, fill });
  }

  async fingerprint(key: string): Promise<string> {
    const { etag } = await this.#blob(key).getProperties();
    checkAnswer(SERVICE, etag);
    return etag;
  }

  async list({ prefix, isRecursive, token: continuationToken }: ListRequest): Promise<Page> {
    const { client } = this.#access;
    const options = { prefix: prefix || undefined, includeMetadata: true };
    const listing = isRecursive
      ? client.listBlobsFlat(options)
      : client.listBlobsByHierarchy('/', options);
    const first = await listing.byPage({ continuationToken }).next();
    checkAnswer(SERVICE, !first.done && first.value.containerName);
    const segment: BlobHierarchyListSegment = first.value.segment;
    return {
      objects: segment.blobItems.map(listed),
      folders: segment.blobPrefixes?.map(({ name }) => name) ?? [],
      next: first.value.continuationToken,
    };
  }

  async createFolder(key: string): Promise<void> {
    const metadata = { [IS_FOLDER]: 'true' };
    checkAnswer(SERVICE, (await this.#blob(key).upload('', 0, { metadata })).etag);
  }

  async delete(key: string): Promise<void> {
    await this.#blob(key).delete();
  }

  explain(error: unknown): IcebergError {
    const { host, remedy } = this.#access;
    const status = fieldAt(error, 'statusCode');
    if (typeof status !== 'number' || status < 300)
      return unanswered(`${SERVICE} at ${host}`, error);
    const code = codeIn(fieldAt(error, 'details', 'errorCode') ?? fieldAt(error, 'code'));
    const answer = answered(SERVICE, status, code);
    if (status === 401 || status === 403)
      return new IcebergError('Forbidden', `${answer}; ${remedy}`, {
        isLoginRefused: status === 401 || code === 'AuthenticationFailed',
      });
    const kind = KINDS[code ?? ''] ?? (isPassing(status) ? 'Unavailable' : undefined);
    if (kind) return new IcebergError(kind, answer);
    const mend = code === 'ContainerNotFound' ? 'create it, or correct' : 'check the endpoint and';
    return new IcebergError('Rejected', `${answer}; ${mend} the location`);
  }

  #blob(key: string, client = this.#access.client): BlockBlobClient {
    // A URL would resolve them, and name another blob.
    if (/(^|\/)\.\.?(\/|$)/.test(key))
      throw new IcebergError('Rejected', `${SERVICE} takes no path with "." or ".." in it`);
    return client.getBlockBlobClient(key);
  }
}

function listed({ name, properties, metadata = {} }: BlobItem): ListedObject {
  const isFolder = Object.entries(metadata).some(
    ([key, value]) => key.toLowerCase() === IS_FOLDER && value.toLowerCase() === 'true',
  );
  return {
    key: isFolder ? `${name}/` : name,
    sizeInBytes: properties.contentLength ?? 0,
    modifiedAt: properties.lastModified,
  };
}
