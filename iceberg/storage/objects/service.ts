/** What Cloud Storage and Azure each supply to `ObjectStorage`. */
import type { Readable } from 'node:stream';
import type { IcebergError } from '../../errors.ts';
import type { Properties } from '../../spec/metadata.ts';
import type { ByteRange } from '../storage.ts';

export interface Vending {
  /** Why the catalog gave no credentials, if it was asked. */
  vendingRefusal?: string;
  /** It was the login that it refused. */
  isLoginRefused?: boolean;
}

/** What a catalog says of a table's storage, in the properties of Iceberg's FileIOs. */
export interface Grant extends Vending {
  properties: Properties;
}

export interface ObjectService {
  /** @param root a location up to its path, such as `gs://lake` */
  bucket(root: string, grant: Grant): Bucket;
  close(): void;
}

export interface ListedObject {
  /** That of a folder ends in a slash. */
  key: string;
  sizeInBytes: number;
  modifiedAt: Date;
}

export interface Page {
  objects: ListedObject[];
  /** Ending in a slash. */
  folders: string[];
  next: string | undefined;
}

export interface ListRequest {
  prefix: string;
  isRecursive: boolean;
  token: string | undefined;
}

export interface LocalFile {
  path: string;
  size: number;
}

/** A bucket or a container. No call is retried, and only a missing object is NotFound. */
export interface Bucket {
  get(key: string, range?: ByteRange): Promise<Readable>;
  put(key: string, bytes: Uint8Array, options?: { ifAbsent: boolean }): Promise<void>;
  upload(key: string, file: LocalFile, signal: AbortSignal | undefined): Promise<void>;
  copy(from: { root: string; key: string }, key: string): Promise<void>;
  fingerprint(key: string): Promise<string>;
  list(request: ListRequest): Promise<Page>;
  /** @param key with no slash at its end */
  createFolder(key: string): Promise<void>;
  delete(key: string): Promise<void>;
  /** Turns what a call threw, or its stream, into an error that quotes neither request nor answer. */
  explain(error: unknown): IcebergError;
}
