/**
 * Applies any number of deletes in bounded memory. Keys alone are hashed into buckets and
 * matched bucket by bucket, which leaves one bit for each row. Whole rows then stream past those bits.
 */
import { readdir, rm } from 'node:fs/promises';
import { join } from 'node:path';
import type { ManifestEntry } from '../manifest/manifest-reader.ts';
import {
  byFile,
  type DeleteGroup,
  joinSql,
  type LiveRequest,
  readStoredRows,
  SEQUENCE,
  withoutGroup,
} from './live-rows.ts';
import { ROW_NUMBER } from './reader.ts';
import { quoteString, scanParquet } from './sql.ts';
import type { Workspace } from './workspace.ts';

const DELETES_PER_PILE = 200_000;
/** Each bucket that is being written takes memory, so large ones are split again. */
const PILES_AT_ONCE = 16;
/** Each takes a bit. More are matched in one join, whose memory has no bound. */
export const MAX_SIFTED_ROWS = 2 ** 28;

/** A query of the live rows, which holds until this is next called on the connection. */
export async function selectSurvivors(
  workspace: Workspace,
  request: LiveRequest,
  deletesPerPile = DELETES_PER_PILE,
): Promise<string> {
  const stored = await readStoredRows(request);
  const { data, rows, groups, deleteCount } = stored;
  const starts = new Map<ManifestEntry, number>();
  let rowCount = 0;
  for (const entry of data) {
    starts.set(entry, rowCount);
    rowCount += entry.file.recordCount;
  }
  if (deleteCount <= deletesPerPile || rowCount > MAX_SIFTED_ROWS)
    return stored.select(groups.reduce(withoutGroup, rows)).sql;

  const ordinal = `(${byFile(data, (entry) => starts.get(entry))} + ${ROW_NUMBER})::INTEGER`;
  const found: string[] = [];
  for (const group of groups) {
    const parts = group.parts.map((_, index) => `part${index}`);
    const both = `FROM (SELECT ${group.parts.join(', ')}, ${SEQUENCE}, ${ordinal} FROM (${rows})
      UNION ALL SELECT *, NULL FROM (${group.gone})) AS keys(${parts.join(', ')}, ${SEQUENCE}, ordinal)`;
    const wanted = deleteCount / deletesPerPile;
    for await (const bucket of splitByHash(workspace, both, { parts, wanted, depth: 0 }))
      found.push(await findDeleted(workspace, bucket, parts));
  }
  const bits = `SELECT bitstring_agg(ordinal, 0, ${rowCount}) FROM ${scanParquet(found)}`;
  await workspace.rows(`SET VARIABLE deleted = (${bits})`);
  const isLive = `get_bit(getvariable('deleted'), ${ordinal}) IS DISTINCT FROM 1`;
  return stored.select(`FROM (${rows}) WHERE ${isLive}`).sql;
}

/** Yields queries of about `wanted` buckets, whose files go when the next is asked for. */
async function* splitByHash(
  workspace: Workspace,
  keys: string,
  { parts, wanted, depth }: { parts: string[]; wanted: number; depth: number },
): AsyncGenerator<string> {
  if (wanted <= 1) {
    yield keys;
    return;
  }
  const count = Math.min(PILES_AT_ONCE, Math.ceil(wanted));
  // Joins use the plain hash, and crawl if all keys share some of its bits.
  const rehashed = `hash(xor(hash(${parts.join(', ')}), ${depth}))`;
  const folder = await workspace.newFolder();
  await workspace.rows(
    `COPY (SELECT *, ${rehashed} % ${count} AS bucket FROM (${keys}))
     TO ${quoteString(folder)} (FORMAT parquet, PARTITION_BY (bucket), ROW_GROUP_SIZE 16384, DICTIONARY_SIZE_LIMIT 0)`,
  );
  for (const name of await readdir(folder)) {
    const bucket = join(folder, name);
    const files = (await readdir(bucket)).map((file) => join(bucket, file));
    yield* splitByHash(workspace, `FROM ${scanParquet(files)}`, {
      parts,
      wanted: wanted / count,
      depth: depth + 1,
    });
    await rm(bucket, { recursive: true });
  }
}

/** Gives the path of a file that lists the ordinals of a bucket's deleted rows. */
async function findDeleted(workspace: Workspace, bucket: string, parts: string[]): Promise<string> {
  const group: DeleteGroup = {
    parts,
    gone: `SELECT * EXCLUDE (ordinal) FROM (${bucket}) WHERE ordinal IS NULL`,
  };
  const path = workspace.newPath();
  await workspace.rows(
    `COPY (SELECT ordinal FROM (FROM (${bucket}) WHERE ordinal IS NOT NULL) SEMI JOIN ${joinSql(group)})
     TO ${quoteString(path)} (FORMAT parquet)`,
  );
  return path;
}
