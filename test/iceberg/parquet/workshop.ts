import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { DuckDBInstance } from '@duckdb/node-api';
import type { Table } from '../../../iceberg/catalog/catalog.ts';
import { selectFromFiles } from '../../../iceberg/parquet/reader.ts';
import { quoteString } from '../../../iceberg/parquet/sql.ts';
import { writeDataFiles, WRITER_SETTINGS } from '../../../iceberg/parquet/writer.ts';
import type { DataFile } from '../../../iceberg/spec/data-file.ts';
import { currentSchema, type Properties } from '../../../iceberg/spec/metadata.ts';
import type { Schema } from '../../../iceberg/spec/types.ts';
import { LocalStorage } from '../../../iceberg/storage/local-storage.ts';
import { orderOf, specOf, type SortTerm, type Term } from './tables.ts';

export interface Layout {
  partitionBy?: Term[];
  sortBy?: SortTerm[];
  properties?: Properties;
}

export type Workshop = Awaited<ReturnType<typeof openWorkshop>>;

/** A DuckDB as small and as confined as the runtime's, and tables in a folder with no catalog. */
export async function openWorkshop(
  settings: Record<string, string> = {},
  otherFolders: string[] = [],
) {
  const root = await mkdtemp(join(tmpdir(), 'frazil-parquet-'));
  const scratchDirectory = join(root, "it's scratch=1");
  const instance = await DuckDBInstance.create(':memory:', {
    memory_limit: '192MiB',
    threads: '2',
    temp_directory: join(root, 'spill'),
    ...WRITER_SETTINGS,
    ...settings,
  });
  const connection = await instance.connect();
  await connection.run(`
    SET TimeZone = 'UTC';
    SET allowed_directories = [${[root, ...otherFolders].map(quoteString).join()}];
    SET enable_external_access = false;
    SET lock_configuration = true`);
  let tableCount = 0;

  const rows = async (sql: string) => (await connection.runAndReadAll(sql)).getRows();
  const select = async (table: Table, files: DataFile[], schema = currentSchema(table.metadata)) =>
    (await selectFromFiles({ table, schema, files, directory: root })).sql;

  return {
    root,
    scratchDirectory,
    connection,
    rows,
    select,
    table(schema: Schema, { partitionBy = [], sortBy = [], properties = {} }: Layout = {}): Table {
      const order = orderOf(schema, sortBy);
      const metadata = {
        location: join(root, `table${tableCount++}`),
        schemas: [schema],
        'current-schema-id': 0,
        'partition-specs': [specOf(schema, partitionBy)],
        'default-spec-id': 0,
        'sort-orders': [order],
        'default-sort-order-id': order['order-id'],
        properties,
      };
      return { metadata, storage: new LocalStorage() } as Table;
    },
    write: (table: Table, query: string, signal?: AbortSignal) =>
      writeDataFiles({ connection, table, query, scratchDirectory, signal }),
    /** Each row as text, which tells -0.0 from 0.0; sorted. */
    texts: async (query: string) =>
      (await rows(`SELECT CAST(whole AS VARCHAR) FROM (${query}) AS whole`)).flat().sort(),
    async close() {
      connection.closeSync();
      instance.closeSync();
      await rm(root, { recursive: true, force: true });
    },
  };
}
