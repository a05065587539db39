/** Turns a snapshot's files into a query of the rows that no delete has reached. */
import { randomUUID } from 'node:crypto';
import { appendFile } from 'node:fs/promises';
import { join } from 'node:path';
import { IcebergError } from '../errors.ts';
import type { ManifestEntry } from '../manifest/manifest-reader.ts';
import { isVector } from '../spec/data-file.ts';
import type { TableMetadata } from '../spec/metadata.ts';
import { pathToField } from '../spec/schema.ts';
import type { Field, Schema } from '../spec/types.ts';
import {
  DeleteIndex,
  EVERYWHERE,
  groupBy,
  isData,
  POSITION,
  POSITION_PATH,
  scopeOf,
} from '../table/delete-index.ts';
import { valueAt } from './columns.ts';
import { readVector } from './deletion-vector.ts';
import {
  FILE_NUMBER,
  type FileSelection,
  type ReadRequest,
  ROW_NUMBER,
  selectFromFiles,
} from './reader.ts';
import { literalPattern, quoteIdentifier, quoteString } from './sql.ts';

export const POSITION_FIELDS = [POSITION_PATH, POSITION];
const ROW_ID: Field = { id: 2147483540, name: '_row_id', required: false, type: 'long' };
const LAST_UPDATED: Field = {
  id: 2147483539,
  name: '_last_updated_sequence_number',
  required: false,
  type: 'long',
};
/** Format v3's row lineage. A schema that lists these gets each row's, stored or inherited. */
export const LINEAGE_FIELDS = [ROW_ID, LAST_UPDATED];

export type LiveRequest = Omit<ReadRequest, 'files'> & { entries: ManifestEntry[] };

/** The name of the column that holds the sequence number of a row's file. */
export const SEQUENCE = '"\u0001sequence"';

/** Deletes that one join can apply. */
export interface DeleteGroup {
  /** Expressions on the stored rows. */
  parts: string[];
  /** A query of the parts that are deleted, and then of the sequence number before which they are. */
  gone: string;
}

export interface StoredRows {
  data: ManifestEntry[];
  /** Has every row, deleted or not, with its origin and `SEQUENCE`. */
  rows: string;
  groups: DeleteGroup[];
  /** How many records the groups hold. */
  deleteCount: number;
  /** Gives the schema's columns of some of `rows`. */
  select(rows: string): FileSelection;
}

export async function selectLiveRows(request: LiveRequest): Promise<FileSelection> {
  const stored = await readStoredRows(request);
  return stored.select(stored.groups.reduce(withoutGroup, stored.rows));
}

export function withoutGroup(rows: string, group: DeleteGroup): string {
  return `SELECT * FROM (${rows}) ANTI JOIN ${joinSql(group)}`;
}

/** What follows JOIN to match the rows that a group deletes. */
export function joinSql(group: DeleteGroup): string {
  const names = group.parts.map((_, index) => `"\u0001part ${index}"`);
  const same = group.parts.map(
    (part, index) => `${part} IS NOT DISTINCT FROM ${names[index] ?? ''}`,
  );
  const latest = `SELECT ${names.join(', ')}, max(until) AS "\u0001until" FROM (${group.gone}) AS gone(${names.join(', ')}, until) GROUP BY ALL`;
  return `(${latest}) ON ${same.join(' AND ')} AND ${SEQUENCE} < "\u0001until"`;
}

export async function readStoredRows(request: LiveRequest): Promise<StoredRows> {
  const {
    table: { metadata },
    schema,
    entries,
  } = request;
  const data = entries.filter(isData);
  const index = new DeleteIndex(metadata, entries);
  const deletes = new Set<ManifestEntry>();
  for (const entry of data) for (const each of index.reaching(entry)) deletes.add(each);
  if (deletes.size === 0 && (data.length === 0 || !schema.fields.includes(ROW_ID))) {
    const whole = await selectFromFiles({ ...request, files: data.map(({ file }) => file) });
    return { data, rows: whole.sql, groups: [], deleteCount: 0, select: () => whole };
  }

  const reading = new Reading(request, data);
  const keys = new Map(
    [...deletes]
      .flatMap(({ file }) => file.equalityIds ?? [])
      .map((id) => [id, keyPath(metadata, schema, id)]),
  );
  const hidden = new Map(
    [...keys.values()]
      .filter(([field]) => !schema.fields.includes(field))
      .map(([field]) => [field.name, field]),
  );
  const stored = await reading.select([...schema.fields, ...hidden.values()], data);
  const alike = groupBy(deletes, ({ file }) =>
    JSON.stringify([file.equalityIds, isVector(file), scopeOf(metadata, file) === EVERYWHERE]),
  );
  const groups: DeleteGroup[] = [];
  for (const group of alike.values()) {
    const paths = (group[0]?.file.equalityIds ?? []).map((id) => keys.get(id) ?? []);
    groups.push(await (paths.length > 0 ? reading.keys(group, paths) : reading.positions(group)));
  }
  const columns = [
    ...schema.fields.map((field) => columnSql(field, data)),
    ...(request.withOrigins ? [FILE_NUMBER, ROW_NUMBER] : []),
  ];
  return {
    data,
    rows: `SELECT *, ${sequenceOf(data)} AS ${SEQUENCE} FROM (${stored})`,
    groups,
    deleteCount: [...deletes].reduce((sum, { file }) => sum + file.recordCount, 0),
    select: (rows) => ({
      sql: `SELECT ${columns.join(', ')} FROM (${rows})`,
      localPaths: reading.localPaths,
    }),
  };
}

function sequenceOf(entries: ManifestEntry[]): string {
  return byFile(entries, ({ sequenceNumber }) => sequenceNumber);
}

function columnSql(field: Field, data: ManifestEntry[]): string {
  const name = quoteIdentifier(field.name);
  if (!LINEAGE_FIELDS.includes(field)) return name;
  const inherited =
    field === ROW_ID
      ? `${byFile(data, ({ file }) => file.firstRowId)} + ${ROW_NUMBER}`
      : byFile(data, ({ file, sequenceNumber }) =>
          file.firstRowId === undefined ? undefined : sequenceNumber,
        );
  return `coalesce(${name}, ${inherited}) AS ${name}`;
}

/** A column that has been dropped, or that the reader does not want, still decides what is deleted. */
export function keyPath(metadata: TableMetadata, schema: Schema, id: number): [Field, ...Field[]] {
  for (const each of [schema, ...metadata.schemas.toReversed()]) {
    const [first, ...rest] = pathToField(each, id) ?? [];
    if (first) return [each === schema ? first : { ...first, name: `\u0001key ${id}` }, ...rest];
  }
  throw new IcebergError(
    'Invalid',
    `a delete file names the field ${id}, which the table has never had`,
  );
}

/** A query of each `file_path`, and its index as `file`. */
export function numberedPaths(paths: string[]): string {
  return `SELECT unnest([${paths.map(quoteString).join(', ')}]) AS file_path, unnest(range(${paths.length})) AS file`;
}

export function byFile(
  entries: ManifestEntry[],
  valueOf: (entry: ManifestEntry) => number | undefined,
): string {
  return `([${entries.map((entry) => valueOf(entry) ?? 'NULL').join(', ')}]::BIGINT[])[${FILE_NUMBER} + 1]`;
}

class Reading {
  localPaths: string[] = [];
  readonly #request: LiveRequest;
  readonly #data: ManifestEntry[];

  constructor(request: LiveRequest, data: ManifestEntry[]) {
    this.#request = request;
    this.#data = data;
  }

  async select(fields: Field[], entries: ManifestEntry[]): Promise<string> {
    const schema = { ...this.#request.schema, fields };
    const { sql, localPaths } = await selectFromFiles({
      ...this.#request,
      schema,
      files: entries.map(({ file }) => file),
      withOrigins: true,
    });
    this.localPaths = this.localPaths.concat(localPaths);
    return sql;
  }

  async positions(deletes: ManifestEntry[]): Promise<DeleteGroup> {
    const paths = this.#data.map(({ file }) => file.path);
    const gone = deletes.some(({ file }) => isVector(file))
      ? await this.#vectors(deletes, paths)
      : `SELECT file, pos FROM (${await this.select(POSITION_FIELDS, deletes)}) JOIN (${numberedPaths(paths)}) USING (file_path)`;
    return {
      parts: [`${FILE_NUMBER}::BIGINT`, `${ROW_NUMBER}::BIGINT`],
      gone: `SELECT file::BIGINT, pos::BIGINT, ${Number.MAX_SAFE_INTEGER} FROM (${gone})`,
    };
  }

  async keys(deletes: ManifestEntry[], paths: Field[][]): Promise<DeleteGroup> {
    const scope = ({ file }: ManifestEntry): string => scopeOf(this.#request.table.metadata, file);
    const scopes = new Map(deletes.map((entry, index) => [scope(entry), index]));
    const partsOf = (entries: ManifestEntry[]): string[] => [
      ...paths.map(valueAt),
      ...(scopes.has(EVERYWHERE)
        ? []
        : [byFile(entries, (entry) => scopes.get(scope(entry)) ?? -1)]),
    ];
    const columns = [...new Set(paths.flatMap((path) => path.slice(0, 1)))];
    return {
      parts: partsOf(this.#data),
      gone: `SELECT ${partsOf(deletes).join(', ')}, ${sequenceOf(deletes)} FROM (${await this.select(columns, deletes)})`,
    };
  }

  /** DuckDB reads them from a local list. */
  async #vectors(deletes: ManifestEntry[], paths: string[]): Promise<string> {
    const { table, directory } = this.#request;
    const list = join(directory, randomUUID());
    const numbers = new Map(paths.map((path, number) => [path, number]));
    await appendFile(list, 'file,pos\n');
    for (const [path, vectors] of groupBy(deletes, ({ file }) => file.path)) {
      const local = await table.storage.localCopy(path, directory);
      for (const { file } of vectors) {
        const number = numbers.get(file.referencedDataFile ?? '') ?? -1;
        for await (const positions of readVector(local, file))
          await appendFile(list, positions.map((position) => `${number},${position}\n`).join(''));
      }
    }
    return `FROM read_csv(${quoteString(literalPattern(list))}, header = true, auto_detect = false, hive_partitioning = false, columns = {file: 'INTEGER', pos: 'BIGINT'})`;
  }
}
