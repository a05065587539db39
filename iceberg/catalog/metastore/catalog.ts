/** A catalog whose client writes the metadata files, and whose server only points at them. */
import { randomUUID } from 'node:crypto';
import { hasCode, IcebergError } from '../../errors.ts';
import { applyChange } from '../../spec/apply-change.ts';
import { metadataText, parseMetadata, serializeMetadata } from '../../spec/metadata-json.ts';
import {
  deletesOldVersions,
  metadataFolderOf,
  type TableMetadata,
  unloggedVersions,
} from '../../spec/metadata.ts';
import { newTableMetadata } from '../../spec/new-metadata.ts';
import type { TableChange } from '../../spec/updates.ts';
import type { Storage } from '../../storage/storage.ts';
import {
  type Catalog,
  checkWritable,
  formatIdentifier,
  type Table,
  type TableDefinition,
  type TableIdentifier,
} from '../catalog.ts';
import type { Metastore, Pointer, TableName } from './metastore.ts';

const NAME = /^\w{1,128}$/;

export interface Warehouse {
  /** Where new databases go; without it the metastore chooses. */
  root: string | undefined;
  storage: Storage;
  close?: () => void;
}

export class MetastoreCatalog implements Catalog {
  readonly #metastore: Metastore;
  readonly #warehouse: Warehouse;
  /** Each table's last version, since a metadata file never changes. */
  readonly #last = new Map<string, Pointer>();

  constructor(metastore: Metastore, warehouse: Warehouse) {
    this.#metastore = metastore;
    this.#warehouse = warehouse;
  }

  async check(): Promise<void> {
    await this.#metastore.listDatabases();
  }

  async listNamespaces(parent: string[] = []): Promise<string[][]> {
    if (parent.length === 0) return (await this.#metastore.listDatabases()).map((name) => [name]);
    await this.#database(parent);
    return [];
  }

  async namespaceExists(namespace: string[]): Promise<boolean> {
    return (await this.#metastore.findDatabase(databaseOf(namespace))) !== undefined;
  }

  async createNamespace(namespace: string[]): Promise<void> {
    const database = databaseOf(namespace);
    await this.#metastore.createDatabase(database, this.#defaultLocation(database));
  }

  async listTables(namespace: string[]): Promise<TableIdentifier[]> {
    await this.#database(namespace);
    return (await this.#metastore.listTables(databaseOf(namespace))).map((name) => ({
      namespace,
      name,
    }));
  }

  async loadTable(identifier: TableIdentifier): Promise<Table> {
    const location = await this.#metastore.locate(nameOf(identifier));
    if (location === undefined)
      throw new IcebergError('NotFound', `there is no table ${formatIdentifier(identifier)}`);
    const last = this.#last.get(formatIdentifier(identifier));
    return this.#tableAt(
      identifier,
      last?.location === location ? last : { location, metadata: await this.#read(location) },
    );
  }

  async createTable(identifier: TableIdentifier, definition: TableDefinition): Promise<Table> {
    const name = nameOf(identifier);
    const folder =
      (await this.#database(identifier.namespace)).location ?? this.#defaultLocation(name.database);
    if (folder === undefined)
      throw new IcebergError(
        'Rejected',
        `the database ${name.database} has no location; set storage.location`,
      );
    const first = await this.#write(
      newTableMetadata(`${folder.replace(/\/+$/, '')}/${name.table}`, definition),
      0,
    );
    return this.#checkCommitStatus(identifier, first, this.#metastore.register(name, first));
  }

  async commit({ identifier }: Table, change: TableChange): Promise<Table> {
    const base = await this.loadTable(identifier);
    checkWritable(base);
    const number = Number(/\/(\d+)-[^/]*$/.exec(base.metadataLocation)?.[1] ?? -1) + 1;
    const next = await this.#write(
      applyChange(base.metadata, base.metadataLocation, change),
      number,
    );
    const table = await this.#checkCommitStatus(
      identifier,
      next,
      this.#metastore.swap(nameOf(identifier), base.metadataLocation, next),
    ).catch((cause: unknown) => {
      throw hasCode(cause, 'Unavailable')
        ? new IcebergError('CommitUnknown', cause.message, { cause })
        : cause;
    });
    const outdated = deletesOldVersions(next.metadata)
      ? unloggedVersions(base.metadata, next.metadata)
      : [];
    await Promise.allSettled(
      outdated
        .filter((file) => file.startsWith(metadataFolderOf(next.metadata)))
        .map((file) => table.storage.delete(file)),
    );
    return table;
  }

  async dropTable(identifier: TableIdentifier, options?: { purge: boolean }): Promise<void> {
    if (options?.purge) throw new IcebergError('Unsupported', 'a metastore does not purge files');
    await this.loadTable(identifier);
    await this.#metastore.unregister(nameOf(identifier));
    this.#last.delete(formatIdentifier(identifier));
  }

  close(): Promise<void> {
    this.#metastore.close?.();
    this.#warehouse.close?.();
    return Promise.resolve();
  }

  /** A refusal may be of a second try whose first was applied, so the file goes only once the table shows that it lost. */
  async #checkCommitStatus(
    identifier: TableIdentifier,
    pointer: Pointer,
    attempt: Promise<void>,
  ): Promise<Table> {
    try {
      await attempt;
      return this.#tableAt(identifier, pointer);
    } catch (error) {
      if (!hasCode(error, 'CommitConflict', 'AlreadyExists')) throw error;
      const table = await this.loadTable(identifier);
      const versions = [
        table.metadataLocation,
        ...table.metadata['metadata-log'].map((entry) => entry['metadata-file']),
      ];
      if (versions.includes(pointer.location)) return table;
      await table.storage.delete(pointer.location).catch(() => undefined);
      throw error;
    }
  }

  async #database(namespace: string[]): Promise<{ location?: string | undefined }> {
    const database = await this.#metastore.findDatabase(databaseOf(namespace));
    if (database) return database;
    throw new IcebergError('NotFound', `there is no namespace ${namespace.join('.')}`);
  }

  #defaultLocation(database: string): string | undefined {
    const { root } = this.#warehouse;
    return root && `${root}/${database}.db`;
  }

  /** A missing file must not be taken for a missing table. */
  async #read(location: string): Promise<TableMetadata> {
    const bytes = await this.#warehouse.storage.read(location).catch((cause: unknown) => {
      throw hasCode(cause, 'NotFound')
        ? new IcebergError('Unavailable', cause.message, { cause })
        : cause;
    });
    return parseMetadata(await metadataText(bytes), location);
  }

  async #write(metadata: TableMetadata, number: number): Promise<Pointer> {
    const location = `${metadataFolderOf(metadata)}/${String(number).padStart(5, '0')}-${randomUUID()}.metadata.json`;
    await this.#warehouse.storage.write(location, serializeMetadata(metadata));
    return { location, metadata };
  }

  #tableAt(identifier: TableIdentifier, pointer: Pointer): Table {
    this.#last.set(formatIdentifier(identifier), pointer);
    return {
      identifier,
      metadata: pointer.metadata,
      metadataLocation: pointer.location,
      storage: this.#warehouse.storage,
    };
  }
}

/** Metastores keep names in lower case. */
function checked(name: string): string {
  if (NAME.test(name)) return name.toLowerCase();
  throw new IcebergError(
    'Invalid',
    `${JSON.stringify(name.slice(0, 128))} cannot be a name in this catalog: use up to 128 letters, digits and "_"`,
  );
}

function databaseOf(namespace: string[]): string {
  const [database, ...deeper] = namespace.map(checked);
  if (database !== undefined && deeper.length === 0) return database;
  throw new IcebergError(
    'Invalid',
    `a namespace in this catalog has one level, unlike ${namespace.join('.')}`,
  );
}

function nameOf({ namespace, name }: TableIdentifier): TableName {
  return { database: databaseOf(namespace), table: checked(name) };
}
