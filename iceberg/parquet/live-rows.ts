/** Turns a snapshot's files into a query of the rows that no delete has reached. */
import { IcebergError } from '../errors.ts';
import type { ManifestEntry } from '../manifest/manifest-reader.ts';
import { literalToJson } from '../spec/data-file-json.ts';
import type { DataFile } from '../spec/data-file.ts';
import { specById, type TableMetadata } from '../spec/metadata.ts';
import { pathToField } from '../spec/schema.ts';
import type { Field, Schema } from '../spec/types.ts';
import { valueAt } from './columns.ts';
import {
  FILE_NUMBER,
  type FileSelection,
  type ReadRequest,
  ROW_NUMBER,
  selectFromFiles,
} from './reader.ts';
import { quoteIdentifier, quoteString } from './sql.ts';

const POSITION_FIELDS: Field[] = [
  { id: 2147483546, name: 'file_path', required: true, type: 'string' },
  { id: 2147483545, name: 'pos', required: true, type: 'long' },
];
const EVERYWHERE = '';

export type LiveRequest = Omit<ReadRequest, 'files' | 'withOrigins'> & { entries: ManifestEntry[] };

/** The partition whose deletes reach a file, or that a delete file reaches. */
export function scopeOf(metadata: TableMetadata, { specId, partition }: DataFile): string {
  const isGlobal = specById(metadata, specId).fields.every(({ transform }) => transform === 'void');
  return isGlobal ? EVERYWHERE : JSON.stringify([specId, partition.map(literalToJson)]);
}

export function reaches(
  metadata: TableMetadata,
  deletes: ManifestEntry,
  data: ManifestEntry,
): boolean {
  const isByPosition = deletes.file.content === 'position-deletes';
  if (deletes.sequenceNumber < data.sequenceNumber + (isByPosition ? 0 : 1)) return false;
  const scope = scopeOf(metadata, deletes.file);
  return scope === EVERYWHERE || scope === scopeOf(metadata, data.file);
}

export async function selectLiveRows(request: LiveRequest): Promise<FileSelection> {
  const {
    table: { metadata },
    schema,
    entries,
  } = request;
  const data = entries.filter(({ file }) => file.content === 'data');
  const oldest = data.reduce(
    (least, { sequenceNumber }) => Math.min(least, sequenceNumber),
    Infinity,
  );
  const deletes = entries.filter(
    ({ file, sequenceNumber }) => file.content !== 'data' && sequenceNumber >= oldest,
  );
  if (deletes.length === 0)
    return selectFromFiles({ ...request, files: data.map(({ file }) => file) });

  const reading = new Reading(request);
  const keys = new Map(
    deletes
      .flatMap(({ file }) => file.equalityIds ?? [])
      .map((id) => [id, keyPath(metadata, schema, id)]),
  );
  const dropped = [...keys.values()]
    .map(([field]) => field)
    .filter((field) => !schema.fields.includes(field));
  let rows = await reading.select([...schema.fields, ...dropped], data);
  for (const group of groupsOf(metadata, deletes)) {
    const paths = group[0]?.file.equalityIds?.flatMap((id) => [keys.get(id) ?? []]) ?? [];
    const isByPosition = group[0]?.file.content === 'position-deletes';
    rows = `SELECT * FROM (${rows}) ANTI JOIN ${await (isByPosition ? reading.positions(group, data) : reading.keys(group, data, paths))}`;
  }
  return {
    sql: `SELECT ${schema.fields.map(({ name }) => quoteIdentifier(name)).join(', ')} FROM (${rows})`,
    localPaths: reading.localPaths,
  };
}

/** Those that one join can apply. */
function groupsOf(metadata: TableMetadata, deletes: ManifestEntry[]): ManifestEntry[][] {
  const groups = new Map<string, ManifestEntry[]>();
  for (const entry of deletes) {
    const { content, equalityIds } = entry.file;
    const key = JSON.stringify([
      content,
      equalityIds,
      scopeOf(metadata, entry.file) === EVERYWHERE,
    ]);
    const group = groups.get(key) ?? [];
    group.push(entry);
    groups.set(key, group);
  }
  return [...groups.values()];
}

/** A column that has been dropped, or that the reader does not want, still decides what is deleted. */
function keyPath(metadata: TableMetadata, schema: Schema, id: number): [Field, ...Field[]] {
  for (const each of [schema, ...metadata.schemas.toReversed()]) {
    const [first, ...rest] = pathToField(each, id) ?? [];
    if (first) return [each === schema ? first : { ...first, name: `\u0001key ${id}` }, ...rest];
  }
  throw new IcebergError(
    'Invalid',
    `a delete file names the field ${id}, which the table has never had`,
  );
}

function byFile(
  entries: ManifestEntry[],
  valueOf: (entry: ManifestEntry) => string | number,
): string {
  return `[${entries.map(valueOf).join(', ')}][${FILE_NUMBER} + 1]`;
}

class Reading {
  localPaths: string[] = [];
  readonly #request: LiveRequest;

  constructor(request: LiveRequest) {
    this.#request = request;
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

  async positions(deletes: ManifestEntry[], data: ManifestEntry[]): Promise<string> {
    const files = `SELECT unnest([${data.map(({ file }) => quoteString(file.path)).join(', ')}]) AS file_path, unnest(range(${data.length})) AS file`;
    const gone = `SELECT file, pos FROM (${await this.select(POSITION_FIELDS, deletes)}) JOIN (${files}) USING (file_path)`;
    return `(${gone}) AS gone("\u0001number", "\u0001place") ON "\u0001number" = ${FILE_NUMBER} AND "\u0001place" = ${ROW_NUMBER}`;
  }

  async keys(deletes: ManifestEntry[], data: ManifestEntry[], paths: Field[][]): Promise<string> {
    const scope = ({ file }: ManifestEntry): string => scopeOf(this.#request.table.metadata, file);
    const scopes = new Map(deletes.map((entry, index) => [scope(entry), index]));
    const partsOf = (entries: ManifestEntry[]): string[] => [
      ...paths.map(valueAt),
      ...(scopes.has(EVERYWHERE)
        ? []
        : [byFile(entries, (entry) => scopes.get(scope(entry)) ?? -1)]),
    ];
    const sequence = (entries: ManifestEntry[]): string =>
      byFile(entries, ({ sequenceNumber }) => sequenceNumber);
    const names = partsOf([]).map((_, index) => `"\u0001part ${index}"`);
    const columns = [...new Set(paths.flatMap((path) => path.slice(0, 1)))];
    const gone = `SELECT ${partsOf(deletes).join(', ')}, max(${sequence(deletes)}) FROM (${await this.select(columns, deletes)}) GROUP BY ALL`;
    const same = partsOf(data).map(
      (part, index) => `${part} IS NOT DISTINCT FROM ${names[index] ?? ''}`,
    );
    return `(${gone}) AS gone(${names.join(', ')}, "\u0001until") ON ${same.join(' AND ')} AND ${sequence(data)} < "\u0001until"`;
  }
}
