/** Turns a checkpoint's changes to a table into one row for each key, and deletes of what was there. */
import type { Table } from '../../../iceberg/catalog/catalog.ts';
import { writeEqualityDeletes } from '../../../iceberg/parquet/delete-writer.ts';
import { quoteIdentifier } from '../../../iceberg/parquet/sql.ts';
import { withWorkspace } from '../../../iceberg/parquet/workspace.ts';
import { writeDataFiles, type WriteRequest } from '../../../iceberg/parquet/writer.ts';
import type { DataFile } from '../../../iceberg/spec/data-file.ts';
import { OP, TURN } from '../../checkpoint/judgement.ts';
import type { StagedPart } from './stage.ts';
import { OPS } from '../../transform/sql/metadata.ts';
import type { Upsert } from '../../transform/sql/terms.ts';
import type { Target } from './target.ts';
import { selectStoredVersions } from './versions.ts';
import { IS_RESET, IS_WINNER, list, VERSION, WINNERS, winnersOf } from './winners.ts';

type Request = Omit<WriteRequest, 'query'> & { target: Target; table: Table };

function same(columns: string[], a: string, b: string): string {
  return columns
    .map(quoteIdentifier)
    .map((name) => `${a}.${name} IS NOT DISTINCT FROM ${b}.${name}`)
    .join(' AND ');
}

/** They reach every partition, so a row is found wherever it was. */
export async function writeDeletes(
  request: Request,
  { columns, query }: { columns: string[]; query: string },
): Promise<DataFile[]> {
  return writeEqualityDeletes({ ...request, query }, columns, await request.target.globalSpecId());
}

/** Adds to the part as it goes, so that a failure leaves no file unknown. */
export async function stageUpserts(
  request: Request & { query: string; upsert: Upsert },
  part: StagedPart,
): Promise<void> {
  const { connection, query, upsert } = request;
  const { key, shortKey } = upsert;
  const isShort = shortKey
    ? `${OP} = ${OPS.delete} AND (${key.map((name) => `${quoteIdentifier(name)} IS NULL`).join(' OR ')})`
    : 'false';
  const survey = await connection.runAndReadAll(
    `SELECT max(${TURN}) FILTER (${OP} = ${OPS.truncate}), bool_or(${isShort}) FROM (${query}) WHERE ${OP} <> ${OPS.write}`,
  );
  const [[truncatedAt, hasShort]] = survey.getRowsJS() as [[bigint | null, boolean | null]];
  part.truncates = truncatedAt !== null || undefined;

  let changes = `SELECT * FROM (${query}) WHERE ${TURN} > ${String(truncatedAt ?? -1)}`;
  if (shortKey && hasShort) {
    const short = `SELECT ${list(shortKey)}, max(${TURN}) AS ${TURN} FROM (${changes}) WHERE ${isShort} GROUP BY ALL`;
    part.files.push(...(await writeDeletes(request, { columns: shortKey, query: short })));
    changes = `SELECT * FROM (${changes}) AS a ANTI JOIN (${short}) AS b ON ${same(shortKey, 'a', 'b')} AND a.${TURN} <= b.${TURN}`;
  }
  await connection.run(
    `CREATE OR REPLACE TEMPORARY TABLE ${WINNERS} AS ${winnersOf(changes, upsert)}`,
  );
  if (upsert.version !== undefined && !part.truncates) await dropOutdated(request, upsert.version);

  const rows = `SELECT * FROM (${query}) WHERE ${OP} = ${OPS.write} AND ${IS_WINNER}`;
  part.files = part.files.concat(await writeDataFiles({ ...request, query: rows }));
  if (!part.truncates)
    part.files.push(...(await writeDeletes(request, { columns: key, query: `FROM ${WINNERS}` })));
  await connection.run(`DROP TABLE ${WINNERS}`);
}

function dropOutdated(request: Request & { upsert: Upsert }, version: string): Promise<void> {
  const { key } = request.upsert;
  return withWorkspace(request, async (workspace) => {
    const stored = await selectStoredVersions(workspace, request.target, {
      table: request.table,
      key,
      version,
      wanted: WINNERS,
    });
    const newer = `SELECT a.${TURN} FROM (${stored}) AS b JOIN ${WINNERS} AS a ON ${same(key, 'a', 'b')} WHERE b.${quoteIdentifier(version)} > a.${VERSION}`;
    await workspace.rows(`DELETE FROM ${WINNERS} WHERE NOT ${IS_RESET} AND ${TURN} IN (${newer})`);
  });
}
