/** Loads a catalog from a module in the image. */
import { IcebergError, messageOf } from '../errors.ts';
import { isObject } from '../spec/json.ts';
import type { Storage } from '../storage/storage.ts';
import type { Catalog } from './catalog.ts';
import { MetastoreCatalog, type Warehouse } from './metastore/catalog.ts';
import type { Metastore } from './metastore/metastore.ts';

/** The modules that resources may name, with commas between. Only an administrator can set it for the operator. */
export const ALLOWED_MODULES = 'FRAZIL_CATALOG_MODULES';

const METHODS = [
  'check',
  'listNamespaces',
  'namespaceExists',
  'createNamespace',
  'listTables',
  'loadTable',
  'createTable',
  'commit',
  'dropTable',
  'close',
] satisfies (keyof Catalog)[];

export interface CustomSettings {
  module: string;
  properties: Record<string, string>;
  secrets: Record<string, string>;
}

/** What a module is given. It needs to import nothing from Frazil but types. */
export interface CatalogKit extends Omit<CustomSettings, 'module'> {
  /** The resource's `storage.location`, or its `warehouse`. */
  root: string | undefined;
  /** Reaches files with the resource's `storage` settings. */
  storage: Storage;
  IcebergError: typeof IcebergError;
  /** Makes a whole catalog of something that can swap a pointer. */
  catalogOver: (metastore: Metastore) => Catalog;
}

/** A module's default export. */
export type CatalogFactory = (kit: CatalogKit) => Catalog | Promise<Catalog>;

export async function loadCustomCatalog(
  { module, ...settings }: CustomSettings,
  warehouse: Warehouse,
): Promise<Catalog> {
  const allowed = (process.env[ALLOWED_MODULES] ?? '').split(',').map((name) => name.trim());
  if (!allowed.includes(module)) {
    throw new IcebergError(
      'Forbidden',
      `the catalog module ${module} is not allowed; an administrator lists it in the chart's catalogModules, or in ${ALLOWED_MODULES}`,
    );
  }
  const exports: unknown = await import(module).catch((cause: unknown) => {
    throw new IcebergError(
      'Invalid',
      `cannot load the catalog module ${module}: ${messageOf(cause)}`,
      { cause },
    );
  });
  const create = isObject(exports) && exports.default;
  if (typeof create !== 'function')
    throw new IcebergError(
      'Invalid',
      `the catalog module ${module} has no function as its default export`,
    );
  const { root, storage } = warehouse;
  const catalog = await (create as CatalogFactory)({
    ...settings,
    root,
    storage,
    IcebergError,
    catalogOver: (metastore) => new MetastoreCatalog(metastore, warehouse),
  });
  const missing = METHODS.filter(
    (name) => !isObject(catalog) || typeof catalog[name] !== 'function',
  );
  if (missing.length > 0)
    throw new IcebergError(
      'Invalid',
      `the catalog of the module ${module} lacks ${missing.join(', ')}`,
    );
  return catalog;
}
