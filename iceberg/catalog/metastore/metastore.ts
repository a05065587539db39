import type { TableMetadata } from '../../spec/metadata.ts';

export interface TableName {
  database: string;
  table: string;
}

/** A metadata file that is written, and is to become a table's current one. */
export interface Pointer {
  location: string;
  metadata: TableMetadata;
}

/**
 * A register of where each table's current metadata file is. Failures are `IcebergError`s, and
 * `Unavailable` from a write means that it may have been applied.
 */
export interface Metastore {
  listDatabases(): Promise<string[]>;
  /** Undefined if there is none. */
  findDatabase(database: string): Promise<{ location?: string | undefined } | undefined>;
  /** @throws AlreadyExists */
  createDatabase(database: string, location: string | undefined): Promise<void>;
  /** The Iceberg tables alone. */
  listTables(database: string): Promise<string[]>;
  /** The current metadata file; undefined if there is no such table. */
  locate(name: TableName): Promise<string | undefined>;
  /** @throws AlreadyExists */
  register(name: TableName, first: Pointer): Promise<void>;
  /** @throws CommitConflict unless the current file is `expected` at the moment of the swap */
  swap(name: TableName, expected: string, next: Pointer): Promise<void>;
  /** @throws NotFound */
  unregister(name: TableName): Promise<void>;
  close?(): void;
}
