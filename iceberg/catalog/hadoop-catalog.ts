/** A catalog with no server: `WAREHOUSE/<namespace>/<table>/metadata/`, as Iceberg Java lays it out. */
import { hasCode, IcebergError } from '../errors.ts';
import { applyChange } from '../spec/apply-change.ts';
import { newTableMetadata } from '../spec/new-metadata.ts';
import type { TableChange } from '../spec/updates.ts';
import type { FolderStorage } from '../storage/storage.ts';
import {
  checkWritable,
  formatIdentifier,
  type Catalog,
  type Table,
  type TableDefinition,
  type TableIdentifier,
} from './catalog.ts';
import { HadoopVersions, type Version } from './hadoop-versions.ts';
import { checkName, isName } from './names.ts';

export class HadoopCatalog implements Catalog {
  readonly #warehouse: string;
  readonly #storage: FolderStorage;
  readonly #release?: () => void;
  readonly #versions = new Map<string, HadoopVersions>();

  constructor(warehouse: string, storage: FolderStorage, release?: () => void) {
    this.#warehouse = warehouse.replace(/\/$/, '');
    this.#storage = storage;
    this.#release = release;
  }

  async check(): Promise<void> {
    await this.#storage.children(this.#warehouse);
  }

  async listNamespaces(parent: string[] = []): Promise<string[][]> {
    const names = await this.#select(parent, (path) => this.namespaceExists(path));
    return names.map((name) => [...parent, name]);
  }

  async namespaceExists(namespace: string[]): Promise<boolean> {
    const isFolder = await this.#storage.folderExists(this.#locationOf(namespace));
    return isFolder && !(await this.#isTable(namespace));
  }

  async createNamespace(namespace: string[]): Promise<void> {
    const location = this.#locationOf(namespace);
    if (await this.#storage.folderExists(location)) {
      throw new IcebergError('AlreadyExists', `${namespace.join('.')} already exists`);
    }
    await this.#storage.createFolder(location);
  }

  async listTables(namespace: string[]): Promise<TableIdentifier[]> {
    const names = await this.#select(namespace, (path) => this.#isTable(path));
    return names.map((name) => ({ namespace, name }));
  }

  async loadTable(identifier: TableIdentifier): Promise<Table> {
    const version = await this.#versionsOf(identifier).latest();
    return this.#tableAt(identifier, version ?? this.#missing(identifier));
  }

  async createTable(identifier: TableIdentifier, definition: TableDefinition): Promise<Table> {
    const location = this.#locationOf([...identifier.namespace, identifier.name]);
    const metadata = newTableMetadata(location, definition);
    const versions = this.#versionsOf(identifier);
    try {
      if (!(await versions.exist())) {
        return this.#tableAt(identifier, await versions.publish(undefined, metadata));
      }
    } catch (error) {
      if (!hasCode(error, 'CommitConflict', 'CommitUnknown')) throw error;
      const table = await this.loadTable(identifier);
      if (table.metadata['table-uuid'] === metadata['table-uuid']) return table;
    }
    throw new IcebergError('AlreadyExists', `${formatIdentifier(identifier)} already exists`);
  }

  async commit({ identifier }: Table, change: TableChange): Promise<Table> {
    const versions = this.#versionsOf(identifier);
    const base = (await versions.hinted()) ?? this.#missing(identifier);
    checkWritable({ identifier, metadata: base.metadata });
    const metadata = applyChange(base.metadata, base.location, change);
    try {
      return this.#tableAt(identifier, await versions.publish(base, metadata));
    } catch (cause) {
      if (!hasCode(cause, 'Unavailable')) throw cause;
      throw new IcebergError('CommitUnknown', cause.message, { cause });
    }
  }

  async dropTable(identifier: TableIdentifier, options?: { purge: boolean }): Promise<void> {
    if (options?.purge) {
      throw new IcebergError('Unsupported', 'a hadoop catalog has no server to purge files');
    }
    const versions = this.#versionsOf(identifier);
    if (!(await versions.exist())) this.#missing(identifier);
    await versions.deleteAll();
  }

  close(): Promise<void> {
    this.#release?.();
    return Promise.resolve();
  }

  async #select(parent: string[], test: (path: string[]) => Promise<boolean>): Promise<string[]> {
    if (parent.length > 0 && !(await this.namespaceExists(parent))) {
      throw new IcebergError('NotFound', `there is no namespace ${parent.join('.')}`);
    }
    const selected: string[] = [];
    for (const name of await this.#storage.children(this.#locationOf(parent))) {
      if (isName(name) && (await test([...parent, name]))) selected.push(name);
    }
    return selected.sort();
  }

  #isTable(path: string[]): Promise<boolean> {
    return new HadoopVersions(this.#storage, this.#locationOf(path)).exist();
  }

  #versionsOf({ namespace, name }: TableIdentifier): HadoopVersions {
    const location = this.#locationOf([...namespace, name]);
    const versions = this.#versions.get(location) ?? new HadoopVersions(this.#storage, location);
    this.#versions.set(location, versions);
    return versions;
  }

  #locationOf(path: string[]): string {
    return [this.#warehouse, ...path.map(checkName)].join('/');
  }

  #tableAt(identifier: TableIdentifier, { metadata, location }: Version): Table {
    return { identifier, metadata, metadataLocation: location, storage: this.#storage };
  }

  #missing(identifier: TableIdentifier): never {
    const message = `there is no table ${formatIdentifier(identifier)} in ${this.#warehouse}`;
    throw new IcebergError('NotFound', message);
  }
}
