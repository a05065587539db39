/** What a query reads of one table: some of its files, and some of their columns. */
import type { Table } from '../../../iceberg/catalog/catalog.ts';
import type { ManifestEntry } from '../../../iceberg/manifest/manifest-reader.ts';
import { leavesOf } from '../../../iceberg/parquet/columns.ts';
import { selectLiveRows } from '../../../iceberg/parquet/live-rows.ts';
import { copyColumns } from '../../../iceberg/parquet/partial-copy.ts';
import type { FileSelection } from '../../../iceberg/parquet/reader.ts';
import { duckdbType, quoteIdentifier } from '../../../iceberg/parquet/sql.ts';
import { convertVariants } from '../../../iceberg/parquet/variants.ts';
import type { DataFile } from '../../../iceberg/spec/data-file.ts';
import { currentSchema, schemaById, type Snapshot } from '../../../iceberg/spec/metadata.ts';
import { formerColumns, migrationsOf } from '../../../iceberg/spec/migrations.ts';
import { type Field, hasVariant, type Schema } from '../../../iceberg/spec/types.ts';
import { isLocal } from '../../../iceberg/storage/local-storage.ts';
import { DeleteIndex, isData } from '../../../iceberg/table/delete-index.ts';
import { ALWAYS, type Predicate, Pruner } from '../../../iceberg/table/pruning.ts';
import { type AsOf, liveEntries, snapshotAsOf } from '../../../iceberg/table/scan.ts';
import { variantAsJson } from '../../transform/engine/variant-functions.ts';

/** Less than this is not worth the requests that it takes to leave out. */
const LEAST_SKIPPED_BYTES = 256 * 1024;
/** A SELECT needs a column, and no file has this one. */
const NO_COLUMN: Field = { id: -2, name: '\u0001none', required: false, type: 'boolean' };

export interface Need {
  predicate: Predicate;
  /** Undefined for all. */
  fields: Field[] | undefined;
  /** Set if any so many rows will do. */
  limit: number | undefined;
}

export class Scan {
  readonly schema: Schema;
  /** Of `bytes`. */
  copiedBytes = 0;
  readonly #table: Table;
  readonly #snapshot: Snapshot | undefined;
  #entries: ManifestEntry[] = [];
  #fields: Field[];
  #skipped: Field[] = [];

  constructor(table: Table, asOf: AsOf = {}) {
    const { metadata } = table;
    this.#table = table;
    this.#snapshot = snapshotAsOf(metadata, asOf);
    // As in other engines, the past is read with the schema that it had.
    const id =
      (asOf.snapshotId ?? asOf.time) === undefined ? undefined : this.#snapshot?.['schema-id'];
    this.schema = id === undefined ? currentSchema(metadata) : schemaById(metadata, id);
    this.#fields = this.schema.fields;
  }

  /** What `select` will put on local disk. */
  get bytes(): number {
    const files = new Map(this.#entries.map(({ file }) => [file.path, file]));
    return [...files.values()].reduce((sum, file) => sum + this.#bytesOf(file), 0);
  }

  /** Until this is called, it has no rows. */
  async plan(
    need: Need = { predicate: ALWAYS, fields: undefined, limit: undefined },
  ): Promise<void> {
    const { metadata } = this.#table;
    const all = await liveEntries(
      this.#table,
      this.#snapshot,
      new Pruner(metadata, need.predicate),
    );
    const index = new DeleteIndex(metadata, all);
    const entries = new Set<ManifestEntry>();
    let rows = 0;
    for (const entry of all.filter(isData)) {
      if (rows >= (need.limit ?? Infinity)) break;
      const deletes = index.reaching(entry);
      for (const each of [entry, ...deletes]) entries.add(each);
      rows += leastRows(entry.file, deletes);
    }
    this.#entries = [...entries];
    this.#fields = this.schema.fields.filter((field) => need.fields?.includes(field) ?? true);
    const used = new Set([
      ...this.#fields
        .flatMap((field) => [field, ...formerColumns(migrationsOf(metadata), field)])
        .map(({ id }) => id),
      ...this.#entries.flatMap(({ file }) => file.equalityIds ?? []),
    ]);
    this.#skipped = this.schema.fields.filter((field) => !idsIn(field).some((id) => used.has(id)));
  }

  /** A SELECT of all the schema's columns, over local copies that are made in `directory`. */
  async select(directory: string): Promise<FileSelection> {
    const { schema } = this;
    const files = new Map(this.#entries.map(({ file }) => [file.path, file]));
    const storage = {
      localCopy: (path: string): Promise<string> => this.#copy(files.get(path) ?? path, directory),
    };
    const { sql, localPaths } = await selectLiveRows({
      table: { metadata: this.#table.metadata, storage },
      schema: { ...schema, fields: this.#fields.length > 0 ? this.#fields : [NO_COLUMN] },
      entries: this.#entries,
      directory,
    });
    // If the plan were wrong about a column, nulls would pass for its values.
    const columns = schema.fields.map((field) =>
      this.#fields.includes(field)
        ? quoteIdentifier(field.name)
        : `CASE WHEN error('a column was not read') THEN NULL::${duckdbType(field.type)} END AS ${quoteIdentifier(field.name)}`,
    );
    const rows = `(SELECT ${columns.join(', ')} FROM (${sql}))`;
    return { sql: `FROM ${convertVariants(rows, schema, variantAsJson)}`, localPaths };
  }

  async #copy(file: DataFile | string, directory: string): Promise<string> {
    const { storage } = this.#table;
    if (typeof file === 'string') return storage.localCopy(file, directory);
    const readRange = storage.readRange?.bind(storage);
    const skipped = new Set(this.#skipped.map(({ id }) => id));
    const path = await (readRange && this.#skippedBytes(file) > 0
      ? copyColumns({ readRange }, file, { skipped, directory })
      : storage.localCopy(file.path, directory));
    this.copiedBytes += this.#bytesOf(file);
    return path;
  }

  #bytesOf(file: DataFile): number {
    // A variant's annotation is removed from a copy.
    const isInPlace = isLocal(file.path) && !this.#fields.some(({ type }) => hasVariant(type));
    return isInPlace ? 0 : file.sizeInBytes - this.#skippedBytes(file);
  }

  #skippedBytes({ path, content, columnSizes }: DataFile): number {
    if (content !== 'data' || isLocal(path) || !this.#table.storage.readRange) return 0;
    const bytes = this.#skipped
      .flatMap(idsIn)
      .reduce((sum, id) => sum + (columnSizes.get(id) ?? 0), 0);
    return bytes < LEAST_SKIPPED_BYTES ? 0 : bytes;
  }
}

/** A SELECT of all of a table's rows. */
export async function selectTable(
  table: Table,
  directory: string,
  asOf?: AsOf,
): Promise<FileSelection> {
  const scan = new Scan(table, asOf);
  await scan.plan();
  return scan.select(directory);
}

function idsIn(field: Field): number[] {
  return [field.id, ...leavesOf(field.type).map(({ id }) => id)];
}

/** An equality delete may remove any number of them. */
function leastRows({ recordCount }: DataFile, deletes: ManifestEntry[]): number {
  if (deletes.some(({ file }) => file.content === 'equality-deletes')) return 0;
  return Math.max(
    0,
    deletes.reduce((rows, { file }) => rows - file.recordCount, recordCount),
  );
}
