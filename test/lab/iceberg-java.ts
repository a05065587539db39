import { ICEBERG_LIBRARIES } from './iceberg-libraries.ts';
import { javaCommand } from './support/java.ts';
import { startJsonLines } from './support/json-lines.ts';
import { scratchFolder } from './support/process.ts';
import { type Row, type TableReader, tableReader } from './table-reader.ts';

/** In Iceberg's JSON forms. A spec's `spec-id` and a sort order's `order-id` may be left out. */
export interface TableDefinition {
  schema: object;
  spec?: object;
  sortOrder?: object;
  properties?: Record<string, string>;
}

export interface TableDescription {
  location: string;
  formatVersion: number;
  schema: { fields: { id: number; name: string; required: boolean; type: string | object }[] };
  spec: { fields: { name: string; transform: string; 'source-id': number; 'field-id': number }[] };
  sortOrder: { fields: object[] };
  properties: Record<string, string>;
  currentSnapshotId: string | null;
  refs: Record<string, { snapshotId: string; type: 'branch' | 'tag' }>;
  /** Oldest first. */
  snapshots: {
    snapshotId: string;
    parentId: string | null;
    sequenceNumber: number;
    timestampMs: number;
    operation: string;
    summary: Record<string, string>;
    manifestList: string;
  }[];
}

/** Nested columns are named with dots. An added column is optional. */
export type SchemaChange =
  | { add: string; type: string | object }
  | { rename: string; to: string }
  | { drop: string }
  | { widen: string; to: string };

export interface IcebergJava extends TableReader {
  describe(table: string): Promise<TableDescription>;
  /** Creates the namespace too, if it is missing. */
  createTable(table: string, definition: TableDefinition): Promise<void>;
  /** One snapshot, with a file for each partition. */
  append(table: string, rows: readonly Row[], options?: { branch?: string }): Promise<void>;
  /** Rewrites the files of `main` into one for each partition, in a `replace` snapshot. */
  compact(table: string): Promise<void>;
  /** Takes the file out of the table, and leaves it in the store. */
  deleteFile(table: string, path: string): Promise<void>;
  registerFilesAgain(table: string): Promise<void>;
  /** Keeps the head of each ref, and deletes the files that only other snapshots used. */
  expireAllButLatest(table: string): Promise<void>;
  /** Rolls `main` back, or forward again. */
  setCurrentSnapshot(table: string, snapshotId: string): Promise<void>;
  /** Leaves its files in the store. */
  dropTable(table: string): Promise<void>;
  updateSchema(table: string, changes: readonly SchemaChange[]): Promise<void>;
}

/** Iceberg's Java library on a REST catalog's properties, or on `{type: 'hadoop', warehouse}`. */
export async function startIcebergJava(
  catalogProperties: Record<string, string>,
): Promise<IcebergJava> {
  const folder = await scratchFolder('iceberg-java');
  const command = await javaCommand(
    {
      libraries: ICEBERG_LIBRARIES,
      classes: ['IcebergClient', 'Scans', 'Changes', 'Values'],
      heapMiB: 1024,
      systemProperties: {
        // Compression libraries unpack themselves there, and a killed JVM does not tidy up.
        'java.io.tmpdir': folder.path,
        'org.slf4j.simpleLogger.defaultLogLevel': 'warn',
      },
    },
    [JSON.stringify({ type: 'rest', ...catalogProperties })],
  );
  const java = await startJsonLines('Iceberg Java', command);
  return {
    ...tableReader(java),
    describe: (table) => java.call('describe', { table }),
    createTable: (table, { schema, spec, sortOrder, properties = {} }) =>
      java.call('createTable', {
        table,
        schema,
        spec: { 'spec-id': 0, fields: [], ...spec },
        sortOrder: sortOrder && { 'order-id': 1, ...sortOrder },
        properties,
      }),
    append: (table, rows, options) => java.call('append', { table, rows, ...options }),
    compact: (table) => java.call('compact', { table }),
    deleteFile: (table, path) => java.call('deleteFile', { table, path }),
    registerFilesAgain: (table) => java.call('registerFilesAgain', { table }),
    expireAllButLatest: (table) => java.call('expireAllButLatest', { table }),
    setCurrentSnapshot: (table, snapshotId) =>
      java.call('setCurrentSnapshot', { table, snapshotId }),
    dropTable: (table) => java.call('dropTable', { table }),
    updateSchema: (table, changes) => java.call('updateSchema', { table, changes }),
    async stop() {
      await java.stop();
      await folder.remove();
    },
  };
}
