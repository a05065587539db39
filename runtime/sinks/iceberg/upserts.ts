/** Turns a checkpoint's changes to a table into one row for each key, and deletes of what was there. */
import { writeEqualityDeletes } from '../../../iceberg/parquet/delete-writer.ts';
import { duckdbType, quoteIdentifier } from '../../../iceberg/parquet/sql.ts';
import { withWorkspace } from '../../../iceberg/parquet/workspace.ts';
import { writeDataFiles, type WriteRequest } from '../../../iceberg/parquet/writer.ts';
import type { DataFile } from '../../../iceberg/spec/data-file.ts';
import type { Field } from '../../../iceberg/spec/types.ts';
import { IS_WRITE, OP, OPS, SEQUENCE, type SinkRows } from '../../model/rows.ts';
import type { StagedPart } from './stage.ts';
import type { Target } from './target.ts';
import { selectStoredVersions } from './versions.ts';
import { IS_RESET, IS_WINNER, list, VERSION, WINNERS, winnersOf } from './winners.ts';

export type TableWrite = Omit<WriteRequest, 'query'> & { target: Target };

function same(columns: string[], a: string, b: string): string {
  return columns
    .map(quoteIdentifier)
    .map((name) => `${a}.${name} IS NOT DISTINCT FROM ${b}.${name}`)
    .join(' AND ');
}

/** They reach every partition, so a row is found wherever it was. */
export async function writeDeletes(
  request: TableWrite,
  { columns, query }: { columns: string[]; query: string },
): Promise<DataFile[]> {
  return writeEqualityDeletes({ ...request, query }, columns, await request.target.globalSpecId());
}

/**
 * Adds to the part as it goes, so that a failure leaves no file unknown.
 * @param versions the rows that were decoded by each of the table's schemas
 */
export async function stageUpserts(
  write: TableWrite,
  versions: SinkRows[],
  part: StagedPart,
): Promise<void> {
  const ageOf = ({ schema }: SinkRows): number => schema.table?.metadata['last-updated-ms'] ?? 0;
  const latest = versions.reduce((a, b) => (ageOf(b) >= ageOf(a) ? b : a));
  const { upsert, schema } = latest;
  if (!upsert) throw new RangeError('upserts have no key');
  const request = { ...write, table: schema.table ?? write.table };
  const { connection } = request;
  const { key, shortKey, version } = upsert;
  const compared = (schema.columns ?? []).filter(
    ({ name }) => key.includes(name) || name === version,
  );
  const query = versions.map((rows) => selectCompared(rows, compared)).join(' UNION ALL ');
  const isShort = shortKey
    ? `${OP} = ${OPS.delete} AND (${key.map((name) => `${quoteIdentifier(name)} IS NULL`).join(' OR ')})`
    : 'false';
  const survey = await connection.runAndReadAll(
    `SELECT max(${SEQUENCE}) FILTER (${OP} = ${OPS.truncate}), bool_or(${isShort}) FROM (${query}) WHERE NOT ${IS_WRITE}`,
  );
  const [[truncatedAt, hasShort]] = survey.getRowsJS() as [[bigint | null, boolean | null]];
  part.truncates = truncatedAt !== null || undefined;

  let changes = `SELECT * FROM (${query}) WHERE ${SEQUENCE} > ${String(truncatedAt ?? -1)}`;
  if (shortKey && hasShort) {
    const short = `SELECT ${list(shortKey)}, max(${SEQUENCE}) AS ${SEQUENCE} FROM (${changes}) WHERE ${isShort} GROUP BY ALL`;
    part.files.push(...(await writeDeletes(request, { columns: shortKey, query: short })));
    changes = `SELECT * FROM (${changes}) AS a ANTI JOIN (${short}) AS b ON ${same(shortKey, 'a', 'b')} AND a.${SEQUENCE} <= b.${SEQUENCE}`;
  }
  await connection.run(
    `CREATE OR REPLACE TEMPORARY TABLE ${WINNERS} AS ${winnersOf(changes, upsert)}`,
  );
  if (version !== undefined && !part.truncates) await dropOutdated(request, key, version);

  for (const rows of versions) {
    const winners = `SELECT * FROM (${rows.query}) WHERE ${IS_WRITE} AND ${IS_WINNER}`;
    const table = rows.schema.table ?? request.table;
    part.files = part.files.concat(await writeDataFiles({ ...request, table, query: winners }));
  }
  if (!part.truncates)
    part.files.push(...(await writeDeletes(request, { columns: key, query: `FROM ${WINNERS}` })));
  await connection.run(`DROP TABLE ${WINNERS}`);
}

/** Columns are matched by their ids, since the table may have evolved within the checkpoint. */
function selectCompared({ schema, query }: SinkRows, compared: Field[]): string {
  const columns = compared.map(({ id, name, type }) => {
    const own = schema.columns?.find((column) => column.id === id);
    return `${own ? quoteIdentifier(own.name) : 'NULL'}::${duckdbType(type)} AS ${quoteIdentifier(name)}`;
  });
  return `SELECT ${[OP, SEQUENCE, ...columns].join(', ')} FROM (${query})`;
}

function dropOutdated(request: TableWrite, key: string[], version: string): Promise<void> {
  return withWorkspace(request, async (workspace) => {
    const lookup = { table: request.table, key, version, wanted: WINNERS };
    const stored = await selectStoredVersions(workspace, request.target, lookup);
    const newer = `SELECT a.${SEQUENCE} FROM (${stored}) AS b JOIN ${WINNERS} AS a ON ${same(key, 'a', 'b')} WHERE b.${quoteIdentifier(version)} > a.${VERSION}`;
    await workspace.rows(
      `DELETE FROM ${WINNERS} WHERE NOT ${IS_RESET} AND ${SEQUENCE} IN (${newer})`,
    );
  });
}
