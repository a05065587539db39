/**
 * A bucket, through Google's client for the JSON API. Its other one, `@google-cloud/storage`, can
 * neither cancel a request nor trust a private authority.
 */
import { createReadStream } from 'node:fs';
import type { Agent } from 'node:http';
import type { Readable } from 'node:stream';
import { storage, type storage_v1 } from '@googleapis/storage';
import { IcebergError } from '../../errors.ts';
import { rangeHeader } from '../download.ts';
import type { ByteRange } from '../storage.ts';
import {
  answered,
  checkAnswer,
  codeIn,
  fieldAt,
  isPassing,
  unanswered,
} from '../objects/failures.ts';
import type { Bucket, ListRequest, LocalFile, Page } from '../objects/service.ts';
import type { GcsIdentity } from './identity.ts';

const SERVICE = 'Cloud Storage';
const READ_BYTES = 1024 * 1024;
const NO_BUCKET = 'there is no such bucket; create it, or correct the location';

export interface GcsAccess {
  root: string;
  endpoint: URL;
  agent: Agent;
  identity: GcsIdentity;
  /** Billed for a bucket whose requester pays. */
  userProject: string | undefined;
  kmsKeyName: string | undefined;
}

interface CallOptions {
  rootUrl: string;
  agent: Agent;
  retry: false;
  headers: Record<string, string>;
}

export class GcsBucket implements Bucket {
  readonly #objects: storage_v1.Resource$Objects = storage('v1').objects;
  readonly #access: GcsAccess;
  readonly #place: { bucket: string; userProject: string | undefined };

  constructor(access: GcsAccess) {
    this.#access = access;
    this.#place = { bucket: nameOf(access.root), userProject: access.userProject };
  }

  async get(object: string, range?: ByteRange): Promise<Readable> {
    const usual = await this.#options();
    const headers = { ...usual.headers, ...(range && { range: rangeHeader(range) }) };
    const options = { ...usual, headers, responseType: 'stream' as const };
    try {
      const { data } = await this.#objects.get({ ...this.#place, object, alt: 'media' }, options);
      return data;
    } catch (error) {
      // A download's errors are plain text, which need not say what is missing.
      if (statusOf(error) !== 404 || textOf(error).startsWith('No such object')) throw error;
      await this.fingerprint(object);
      throw new IcebergError('Unavailable', `${SERVICE} has the object, but did not send it`);
    }
  }

  put(name: string, bytes: Uint8Array, options?: { ifAbsent: boolean }): Promise<void> {
    const body = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
    const ifGenerationMatch = options?.ifAbsent ? '0' : undefined;
    return this.#insert({ name, media: { body }, ifGenerationMatch }, body.length);
  }

  async upload(name: string, { path, size }: LocalFile, signal?: AbortSignal): Promise<void> {
    const body = createReadStream(path, { highWaterMark: READ_BYTES });
    // It may fail while a token is fetched, before the request listens.
    body.on('error', () => undefined);
    try {
      await this.#insert({ name, media: { body } }, size, signal);
    } finally {
      body.destroy();
    }
  }

  async copy(from: { root: string; key: string }, destinationObject: string): Promise<void> {
    const { bucket: destinationBucket, userProject } = this.#place;
    const request = {
      ...{ sourceBucket: nameOf(from.root), sourceObject: from.key, userProject },
      ...{ destinationBucket, destinationObject, destinationKmsKeyName: this.#access.kmsKeyName },
      requestBody: {},
    };
    for (let rewriteToken: string | undefined; ;) {
      const { data } = await this.#objects.rewrite(
        { ...request, rewriteToken },
        await this.#options(),
      );
      if (data.done) return;
      checkAnswer(SERVICE, data.rewriteToken);
      rewriteToken = data.rewriteToken;
    }
  }

  async fingerprint(object: string): Promise<string> {
    const { data } = await this.#objects.get({ ...this.#place, object }, await this.#options());
    checkAnswer(SERVICE, data.generation);
    return data.generation;
  }

  async list({ prefix, isRecursive, token: pageToken }: ListRequest): Promise<Page> {
    const request = { ...this.#place, prefix, pageToken, delimiter: isRecursive ? undefined : '/' };
    const { data } = await this.#objects.list(request, await this.#options()).catch(ofBucket);
    checkAnswer(SERVICE, data.kind === 'storage#objects');
    return {
      objects: (data.items ?? []).map(({ name, size, updated }) => ({
        key: name ?? '/',
        sizeInBytes: Number(size ?? 0),
        modifiedAt: new Date(updated ?? Date.now()),
      })),
      folders: data.prefixes ?? [],
      next: data.nextPageToken ?? undefined,
    };
  }

  /** An empty object whose name ends in a slash, as Hadoop's connector marks a folder. */
  createFolder(key: string): Promise<void> {
    return this.put(`${key}/`, Buffer.alloc(0));
  }

  async delete(object: string): Promise<void> {
    await this.#objects.delete({ ...this.#place, object }, await this.#options());
  }

  explain(error: unknown): IcebergError {
    const { endpoint, identity } = this.#access;
    const status = statusOf(error);
    if (status === undefined) return unanswered(`${SERVICE} at ${endpoint.host}`, error);
    const details = fieldAt(error, 'response', 'data', 'error');
    const answer = answered(SERVICE, status, codeIn(fieldAt(details, 'errors', 0, 'reason')));
    if (status === 412) return new IcebergError('AlreadyExists', answer);
    if (status === 401 || status === 403)
      return new IcebergError('Forbidden', `${answer}; ${identity.remedy}`, {
        isLoginRefused: status === 401,
      });
    if (status === 404) {
      const text = textOf(error);
      if (text.includes('bucket does not exist'))
        return new IcebergError('Rejected', `${answer}: ${NO_BUCKET}`);
      // Any other is from something that is not Cloud Storage.
      return text.startsWith('No such object') || fieldAt(details, 'code') === 404
        ? new IcebergError('NotFound', answer)
        : new IcebergError('Rejected', `${answer}; check the endpoint`);
    }
    return new IcebergError(
      isPassing(status) || status === 409 ? 'Unavailable' : 'Rejected',
      answer,
    );
  }

  async #insert(
    request: storage_v1.Params$Resource$Objects$Insert,
    size: number,
    signal?: AbortSignal,
  ): Promise<void> {
    const options = await this.#options();
    // The stated length keeps a stream that ends early from becoming an object.
    options.headers['content-length'] = String(size);
    const { data } = await this.#objects
      .insert(
        { ...this.#place, ...request, kmsKeyName: this.#access.kmsKeyName },
        { ...options, signal },
      )
      .catch(ofBucket);
    checkAnswer(SERVICE, data.generation && Number(data.size ?? 0) === size);
  }

  async #options(): Promise<CallOptions> {
    const { endpoint, agent, identity } = this.#access;
    const token = await identity.token?.();
    const headers: Record<string, string> = token ? { authorization: `Bearer ${token}` } : {};
    return { rootUrl: endpoint.href, agent, retry: false, headers };
  }
}

function nameOf(root: string): string {
  return root.slice('gs://'.length);
}

function statusOf(error: unknown): number | undefined {
  const status = fieldAt(error, 'response', 'status');
  return typeof status === 'number' ? status : undefined;
}

function textOf(error: unknown): string {
  const data = fieldAt(error, 'response', 'data');
  const text = fieldAt(data, 'error', 'message') ?? data;
  return typeof text === 'string' ? text : '';
}

/** For a call that needs no object to exist. */
function ofBucket(error: unknown): never {
  if (statusOf(error) !== 404) throw error;
  throw new IcebergError('Rejected', `${SERVICE} answered 404: ${NO_BUCKET}`);
}
