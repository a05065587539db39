import { IcebergError } from '../errors.ts';
import { type TableMetadata, WRITTEN_FORMAT_VERSIONS } from '../spec/metadata.ts';
import type { TableDefinition } from '../spec/new-metadata.ts';
import type { TableChange } from '../spec/updates.ts';
import type { Storage } from '../storage/storage.ts';
import { refuseEncrypted, signOfEncryption } from '../table/encryption.ts';

export type { TableDefinition };

export interface TableIdentifier {
  namespace: string[];
  name: string;
}

/** A table as it stood at one moment. */
export interface Table {
  readonly identifier: TableIdentifier;
  readonly metadata: TableMetadata;
  readonly metadataLocation: string;
  /** Reaches this table's files, and renews its own credentials. */
  readonly storage: Storage;
}

/** Failures are `IcebergError`s. */
export interface Catalog {
  /** Proves that the catalog answers and takes the credentials, whatever privileges they have. */
  check(): Promise<void>;
  listNamespaces(parent?: string[]): Promise<string[][]>;
  namespaceExists(namespace: string[]): Promise<boolean>;
  /** @throws AlreadyExists */
  createNamespace(namespace: string[]): Promise<void>;
  listTables(namespace: string[]): Promise<TableIdentifier[]>;
  /** @throws NotFound, only when the catalog says that the table or its namespace is missing */
  loadTable(identifier: TableIdentifier): Promise<Table>;
  /**
   * The catalog may renumber fields, so write only with the schema that comes back.
   * @throws AlreadyExists
   */
  createTable(identifier: TableIdentifier, definition: TableDefinition): Promise<Table>;
  /**
   * Makes one attempt to apply a change atomically.
   * @throws CommitConflict or CommitUnknown; after either, reload to learn what happened
   */
  commit(base: Table, change: TableChange): Promise<Table>;
  /**
   * Takes the table out of the catalog. Its files stay, unless the server is asked to purge them.
   * @throws NotFound, or Unsupported for a purge where there is no server
   */
  dropTable(identifier: TableIdentifier, options?: { purge: boolean }): Promise<void>;
  close(): Promise<void>;
}

export function formatIdentifier(identifier: TableIdentifier): string {
  return [...identifier.namespace, identifier.name].join('.');
}

export function parseIdentifier(text: string): TableIdentifier {
  const namespace = text.split('.');
  return { name: namespace.pop() ?? '', namespace };
}

/** @throws Unsupported */
export function checkWritable({
  identifier,
  metadata,
}: Pick<Table, 'identifier' | 'metadata'>): void {
  refuseEncrypted(formatIdentifier(identifier), signOfEncryption(metadata));
  const version = metadata['format-version'];
  if (WRITTEN_FORMAT_VERSIONS.includes(version)) return;
  const advice = version === 1 ? ": set its 'format-version' to 2" : '';
  throw new IcebergError(
    'Unsupported',
    `${formatIdentifier(identifier)} has format v${version}, and only v2 and v3 can be written${advice}`,
  );
}
