/** Turns a checkpoint's changes to a table into one row for each key, and the keys whose rows are to go. */
import type { DuckDBConnection } from '@duckdb/node-api';
import type { Table } from '../../../iceberg/catalog/catalog.ts';
import { writeEqualityDeletes } from '../../../iceberg/parquet/delete-writer.ts';
import {
  duckdbType,
  quoteIdentifier,
  quoteString,
  sameValues,
} from '../../../iceberg/parquet/sql.ts';
import { writeDataFiles, type WriteRequest } from '../../../iceberg/parquet/writer.ts';
import type { DataFile } from '../../../iceberg/spec/data-file.ts';
import type { Field } from '../../../iceberg/spec/types.ts';
import { Head } from '../../../iceberg/table/head.ts';
import {
  IS_WRITE,
  OP,
  OPS,
  RECORD,
  SEQUENCE,
  type SinkRows,
  type SinkSchema,
  type Upsert,
} from '../../model/rows.ts';
import { trimMemory } from '../../transform/engine/trim.ts';
import { cutoffOf } from './commit-part.ts';
import type { Changes, DeletedKeys } from './deleted-keys.ts';
import type { RowIndexes } from './row-indexes.ts';
import { stageSoftDeletes } from './soft-deletes.ts';
import type { StagedPart } from './stage.ts';
import type { Target } from './target.ts';
import { IS_RESET, IS_WINNER, list, VERSION, WINNERS, winnersOf } from './winners.ts';

/** Grouping this many by key leaves some 30 MiB behind, which writing the rows would add to. */
const TRIM_CHANGES = 500_000n;

export type TableWrite = Omit<WriteRequest, 'query'> & { target: Target };

export interface Keys {
  columns: string[];
  /** Gives the columns, and any version. */
  query: string;
  version?: string | undefined;
}

export interface UpsertParts {
  indexes: RowIndexes;
  deletedKeys: DeletedKeys;
}

/**
 * Stages keys as equality deletes that reach every partition, so a row is found wherever it was. Any
 * release can publish them as they are; this one finds their rows' positions, unless the sink says not to.
 */
export async function writeKeys(
  request: TableWrite,
  { columns, query, version }: Keys,
): Promise<DataFile[]> {
  return writeEqualityDeletes(
    { ...request, query },
    columns,
    await request.target.globalSpecId(),
    version,
  );
}

/**
 * Adds to the part as it goes, so that a failure leaves no file unknown.
 * @param versions the rows that were decoded by each of the table's schemas
 */
export async function stageUpserts(
  write: TableWrite,
  versions: SinkRows[],
  part: StagedPart,
  parts: UpsertParts,
): Promise<void> {
  const ageOf = ({ schema }: SinkRows): number => schema.table?.metadata['last-updated-ms'] ?? 0;
  const { upsert, schema } = versions.reduce((a, b) => (ageOf(b) >= ageOf(a) ? b : a));
  if (!upsert) throw new RangeError('upserts have no key');
  const tableOf = ({ table = write.table }: SinkSchema): Table =>
    part.byPosition ? parts.indexes.withCache(table) : table;
  const request = { ...write, table: tableOf(schema) };
  const { connection, target } = request;
  const changes = changesOf(target, versions, upsert, schema.columns ?? []);
  const { query, isShort } = changes;
  const survey = await surveyChanges(connection, changes, upsert);
  const { hasShort } = survey;
  const isCurrent = applyTruncates(target, survey, part);
  const writeRows = async (condition: string): Promise<void> => {
    for (const rows of versions) {
      const winners = `SELECT * FROM (${rows.query}) WHERE ${IS_WRITE} AND ${condition}`;
      const table = rows.schema.table ? tableOf(rows.schema) : request.table;
      part.files = part.files.concat(await writeDataFiles({ ...request, table, query: winners }));
    }
  };
  let latest = `SELECT * FROM (${query}) WHERE ${isCurrent}`;
  if (upsert.key.length === 0) return writeRows(isCurrent);

  if (upsert.shortKey && hasShort) {
    const columns = upsert.shortKey;
    const short = `SELECT ${list(columns)}, max(${SEQUENCE}) AS ${SEQUENCE} FROM (${latest}) WHERE ${isShort} GROUP BY ALL`;
    part.files.push(...(await writeKeys(request, { columns, query: short })));
    latest = `SELECT * FROM (${latest}) AS a ANTI JOIN (${short}) AS b ON ${sameValues(columns, 'a', 'b')} AND a.${SEQUENCE} <= b.${SEQUENCE}`;
  }
  await connection.run(
    `CREATE OR REPLACE TEMPORARY TABLE ${WINNERS} AS ${winnersOf(latest, upsert, changes.version?.type)}`,
  );
  if (survey.count >= TRIM_CHANGES) await trimMemory();
  if (!part.truncates) {
    await parts.deletedKeys.dropOutdated(changes);
    await stageKeys(request, changes, part, parts.indexes);
  }
  if (hasShort !== null) await parts.deletedKeys.record(changes);
  // Counting costs less than the join that it saves.
  const winners = await connection.runAndReadAll(`SELECT count(*) FROM ${WINNERS}`);
  await writeRows(winners.value(0, 0) === survey.count ? 'true' : IS_WINNER);
  if (!upsert.softDeletes || hasShort === null) return;
  const whole = versions
    .map((rows) => selectCompared(rows, schema.columns ?? []))
    .join(' UNION ALL ');
  const removals = {
    ...changes,
    query: whole,
    columns: schema.columns ?? [],
    hasShort,
    hasTruncate: (survey.truncatedAt ?? survey.truncatePosition) !== null,
  };
  await stageSoftDeletes(request, { ...upsert, softDeletes: upsert.softDeletes }, removals, {
    part,
    indexes: parts.indexes,
  });
}

interface Survey {
  count: bigint;
  /** Null if nothing is removed. */
  hasShort: boolean | null;
  /** The sequence number of the last truncate that has no position. */
  truncatedAt: bigint | null;
  /** The highest of those that have one. */
  truncatePosition: string | null;
  /** The column of source positions, if they are the version. */
  position: Field | undefined;
}

async function surveyChanges(
  connection: DuckDBConnection,
  { query, isShort, version }: Changes,
  { isPositioned }: Upsert,
): Promise<Survey> {
  const position = isPositioned ? version : undefined;
  const value = position ? quoteIdentifier(position.name) : 'NULL::VARCHAR';
  const isTruncate = `${OP} = ${OPS.truncate}`;
  const result = await connection.runAndReadAll(
    `SELECT count(*) AS count, bool_or(CASE WHEN NOT ${IS_WRITE} THEN ${isShort} END) AS hasShort,
       max(CASE WHEN ${isTruncate} AND ${value} IS NULL THEN ${SEQUENCE} END) AS truncatedAt,
       max(CASE WHEN ${isTruncate} THEN ${value} END) AS truncatePosition
     FROM (${query})`,
  );
  return { ...(result.getRowObjectsJS()[0] as Omit<Survey, 'position'>), position };
}

/**
 * A truncate with a position removes the rows of lower ones, whenever those come. Any other removes
 * all that came before it.
 * @returns the condition for a change to outlast them
 */
function applyTruncates(
  target: Target,
  { truncatedAt, truncatePosition, position }: Survey,
  part: StagedPart,
): string {
  part.truncates = truncatedAt !== null || undefined;
  const isLater = `${SEQUENCE} > ${String(truncatedAt ?? -1)}`;
  if (!position) return isLater;

  const known = cutoffOf(target.table, target.branch);
  const cutoff = truncatePosition !== null && truncatePosition > known ? truncatePosition : known;
  if (part.byPosition ?? truncatePosition)
    part.byPosition = { versionId: position.id, cutoff, cuts: truncatePosition !== null };
  const isKept = `coalesce(${quoteIdentifier(position.name)} >= ${quoteString(cutoff)}, true)`;
  return `${isLater} AND ${OP} <> ${OPS.truncate} AND ${isKept}`;
}

function changesOf(
  target: Target,
  versions: SinkRows[],
  upsert: Upsert,
  columns: Field[],
): Changes {
  const named = (names: (string | undefined)[]): Field[] =>
    columns.filter(({ name }) => names.includes(name));
  const compared = named([...upsert.key, upsert.version]);
  const lacksPart = upsert.key.map((name) => `${quoteIdentifier(name)} IS NULL`).join(' OR ');
  return {
    target,
    query: versions.map((rows) => selectCompared(rows, compared)).join(' UNION ALL '),
    key: named(upsert.key),
    shortKey: named(upsert.shortKey ?? upsert.key),
    isShort: upsert.shortKey ? `(${OP} = ${OPS.delete} AND (${lacksPart}))` : 'false',
    version: named([upsert.version])[0],
  };
}

/** Columns are matched by their ids, since the table may have evolved within the checkpoint. */
function selectCompared({ schema, query }: SinkRows, compared: Field[]): string {
  const columns = compared.map(({ id, name, type }) => {
    const own = schema.columns?.find((column) => column.id === id);
    return `${own ? quoteIdentifier(own.name) : 'NULL'}::${duckdbType(type)} AS ${quoteIdentifier(name)}`;
  });
  return `SELECT ${[RECORD, OP, SEQUENCE, ...columns].join(', ')} FROM (${query})`;
}

/** Stages the winners' keys, less those that lose to a stored row's version, which leave `WINNERS` too. */
async function stageKeys(
  request: TableWrite,
  changes: Changes,
  part: StagedPart,
  indexes: RowIndexes,
): Promise<void> {
  const { target, connection, signal } = request;
  const columns = changes.key.map(({ name }) => name);
  // Rows of one key cannot differ in a version that is part of it.
  const version =
    changes.version && !changes.key.includes(changes.version) ? changes.version : undefined;
  const value =
    version &&
    `, CASE WHEN NOT ${IS_RESET} THEN ${VERSION} END AS ${quoteIdentifier(version.name)}`;
  const keys = {
    columns,
    version: version?.name,
    query: `SELECT ${list(columns)}${value ?? ''} FROM ${WINNERS}`,
  };
  const others = part.files;
  const files = await writeKeys(request, keys);
  part.files = others.concat(files);
  if (!version) return;

  const versionId = version.id;
  if (part.byPosition) part.byPosition.versionId = versionId;
  await target.refresh();
  const head = await Head.of(indexes.withCache(target.table), target.branch);
  const hasOutdated = await indexes.withDeletes(
    part.name,
    { files: part.files, versionId, signal, connection },
    (deletes) =>
      deletes.withOutdated(head, (sql) =>
        connection.run(
          `DELETE FROM ${WINNERS} AS a USING (${sql}) AS b WHERE ${sameValues(columns, 'a', 'b')}`,
        ),
      ),
  );
  if (!hasOutdated) return;
  await Promise.allSettled(files.map(({ path }) => target.table.storage.delete(path)));
  part.files = others.concat(await writeKeys(request, keys));
}
