/** `frazil/catalog`: the types for a custom catalog's module. */
export type { IcebergError, IcebergErrorCode } from '../errors.ts';
export type { TableMetadata } from '../spec/metadata.ts';
export type { TableChange, TableRequirement, TableUpdate } from '../spec/updates.ts';
export type { Storage } from '../storage/storage.ts';
export type { Catalog, Table, TableDefinition, TableIdentifier } from './catalog.ts';
export type { CatalogFactory, CatalogKit } from './custom.ts';
export type { Metastore, Pointer, TableName } from './metastore/metastore.ts';
