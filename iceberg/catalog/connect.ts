import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { IcebergError } from '../errors.ts';
import { LocalStorage } from '../storage/local-storage.ts';
import type { S3Settings } from '../storage/s3-settings.ts';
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

export async function connectCatalog(config: CatalogConfig): Promise<Catalog> {
  if (config.type === 'rest') throw new IcebergError('Unsupported', 'REST catalogs');
  const { warehouse } = config;
  const path = warehouse.startsWith('file:') ? fileURLToPath(warehouse) : warehouse;
  return Promise.resolve(new HadoopCatalog(`file://${resolve(path)}`, new LocalStorage()));
}
