import { resolve } from 'node:path';
import { unescape } from 'node:querystring';
import { IcebergError } from '../errors.ts';
import { openStorage } from '../storage/open.ts';
import { isS3, type S3Settings } from '../storage/s3-settings.ts';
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
  const root = rootOf(config.warehouse);
  const { storage, close } = openStorage(root, config.s3);
  return new HadoopCatalog(root, storage, close);
}

/** A folder as a full URI, with no slash at its end. */
export function rootOf(folder: string): string {
  return isS3(folder) ? folder.replace(/\/+$/, '') : `file://${folderOf(folder)}`;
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
