import { LocalStorage } from './local-storage.ts';
import { Renewable } from './renewable.ts';
import { S3Clients } from './s3-clients.ts';
import { S3Session } from './s3-session.ts';
import { isS3, type S3Settings } from './s3-settings.ts';
import { S3Storage } from './s3-storage.ts';
import type { FolderStorage } from './storage.ts';

export interface OpenStorage {
  storage: FolderStorage;
  close: () => void;
}

/** The store that holds a location, reached with no help from a catalog. */
export function openStorage(location: string, s3: S3Settings = {}): OpenStorage {
  if (!isS3(location)) return { storage: new LocalStorage(), close: () => undefined };
  const clients = new S3Clients(s3.ca);
  const access = new Renewable(() => Promise.resolve({ value: s3, lifetimeMs: Infinity }));
  return { storage: new S3Storage(new S3Session(clients, access)), close: () => clients.close() };
}
