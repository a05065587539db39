import { resolve } from 'node:path';
import { unescape } from 'node:querystring';
import { IcebergError } from '../errors.ts';
import { LocalStorage } from '../storage/local-storage.ts';
import { Renewable } from '../storage/renewable.ts';
import { S3Clients } from '../storage/s3-clients.ts';
import { S3Session } from '../storage/s3-session.ts';
import { isS3, type S3Settings } from '../storage/s3-settings.ts';
import { S3Storage } from '../storage/s3-storage.ts';
import type { Catalog } from './catalog.ts';
import { HadoopCatalog } from './hadoop-catalog.ts';
import type { RestConfig } from './rest/config.ts';

export type { S3Settings };

export interface HadoopConfig {
  type: 'hadoop';
  /** A folder, or a `file:` or `s3:` URI. */
  warehouse: string;
  s3?: S3Settings;
}

export type CatalogConfig = HadoopConfig | RestConfig;

/** The HTTP and S3 libraries are loaded only when needed, so a run on a folder starts fast. */
export async function connectCatalog(config: CatalogConfig): Promise<Catalog> {
  if (config.type === 'rest') {
    const { connectRestCatalog } = await import('./rest/rest-catalog.ts');
    return connectRestCatalog(config);
  }
  const { warehouse, s3 = {} } = config;
  if (!isS3(warehouse))
    return new HadoopCatalog(`file://${folderOf(warehouse)}`, new LocalStorage());

  const clients = new S3Clients(s3.ca);
  const access = new Renewable(() => Promise.resolve({ value: s3, lifetimeMs: Infinity }));
  const storage = new S3Storage(new S3Session(clients, access));
  return new HadoopCatalog(warehouse.replace(/\/+$/, ''), storage, () => clients.close());
}

function folderOf(warehouse: string): string {
  if (/^file:(\/\/(localhost)?)?\/(?!\/)/.test(warehouse)) {
    return resolve(unescape(warehouse.replace(/^file:(\/\/(localhost)?)?/, '')));
  }
  const scheme = /^(file|[a-z][\w+.-]*(?=:\/\/)):/i.exec(warehouse)?.[0];
  if (warehouse !== '' && scheme === undefined) return resolve(warehouse);
  throw new IcebergError(
    'Unsupported',
    `a warehouse is a folder, file:///PATH or s3://BUCKET/PATH, not "${scheme ?? ''}…"`,
  );
}
