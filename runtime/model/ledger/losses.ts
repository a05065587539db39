/** Rows that the ledger has decided, and that are not where it says. */
import { mkdtemp, rm } from 'node:fs/promises';
import { join } from 'node:path';
import type { DuckDBConnection } from '@duckdb/node-api';
import { z } from 'zod';
import { targetName } from '../../../crds/pipeline-tables.ts';
import type { Table } from '../../../iceberg/catalog/catalog.ts';
import { selectLiveRows } from '../../../iceberg/parquet/live-rows.ts';
import { quoteString } from '../../../iceberg/parquet/sql.ts';
import { currentSchema, headOf } from '../../../iceberg/spec/metadata.ts';
import { liveEntries } from '../../../iceberg/table/scan.ts';
import type { Engine } from '../../transform/engine/engine.ts';
import { formatOffsets, joinRanges, type OffsetRange, offsetRange } from './offset-ranges.ts';

/** Follows the offsets in a message. */
export const DIVERGED =
  'were read, and then cut from the log by an unclean leader election; their rows stay, and reading goes on from the first of them';

export const loss = z.object({
  kind: z.enum(['dropped', 'replaced', 'rolled-back', 'unpublishable', 'keys-lost']),
  /** The table or folder. */
  place: z.string(),
  cause: z.string(),
  offsets: z.array(offsetRange),
  target: targetName.optional(),
  /** Of the last snapshot that a rollback took back. */
  sequence: z.int().optional(),
});

export type Loss = z.output<typeof loss>;

/** A loss whose offsets are still to be looked up. */
export interface Damage extends Omit<Loss, 'offsets'> {
  /** A condition that the ledger's rows for those offsets meet. */
  where: string;
  /** Those that were found before. */
  known?: OffsetRange[] | undefined;
}

export function describeLoss({ kind, cause, offsets }: Loss): string {
  if (offsets.length === 0) return cause;
  const effect =
    kind === 'keys-lost' ? 'duplicates could pass of the records at' : 'it lacks its rows from';
  return `${cause}, so ${effect} ${formatOffsets(offsets)}`;
}

/** A condition for the ledger's rows that have any of these offsets. */
export function overlapsSql(ranges: OffsetRange[]): string {
  if (ranges.length === 0) return 'false';
  const rows = ranges.map(
    ({ topic, partition, epoch, from, to }) =>
      `(${quoteString(topic)}, ${partition}, ${epoch}, ${from}, ${to})`,
  );
  return `EXISTS (FROM (VALUES ${rows.join(', ')}) AS given(t, p, e, a, b)
    WHERE t = topic AND p = "partition" AND e = epoch AND a < to_offset AND from_offset < b)`;
}

/** The offsets of the ledger's rows that meet a condition, with adjacent ranges joined. */
export async function offsetsWhere(
  connection: DuckDBConnection,
  ledgerRows: string,
  where: string,
): Promise<OffsetRange[]> {
  const order = 'PARTITION BY topic, "partition", epoch ORDER BY from_offset';
  const result = await connection.runAndReadAll(
    `SELECT topic, "partition", epoch, min(from_offset)::DOUBLE AS "from", max(to_offset)::DOUBLE AS "to"
     FROM (SELECT topic, "partition", epoch, from_offset, to_offset, to_offset - sum(to_offset - from_offset) OVER (${order}) AS skipped
       FROM ${ledgerRows} WHERE to_offset > from_offset AND (${where}))
     GROUP BY topic, "partition", epoch, skipped ORDER BY 1, 2, 3, 4`,
  );
  return result.getRowObjectsJS() as OffsetRange[];
}

export async function locateDamage(
  connection: DuckDBConnection,
  ledgerRows: string,
  damage: Damage[],
): Promise<Loss[]> {
  const losses: Loss[] = [];
  for (const { where, known = [], ...rest } of damage) {
    const found = await offsetsWhere(connection, ledgerRows, where);
    losses.push({ ...rest, offsets: joinRanges([...known, ...found]) });
  }
  return losses;
}

/** For a process that has no copy of the ledger's rows. */
export async function readLosses(engine: Engine, table: Table, damage: Damage[]): Promise<Loss[]> {
  if (damage.length === 0) return [];
  const directory = await mkdtemp(join(engine.directory, 'ledger-'));
  try {
    const entries = await liveEntries(table, headOf(table.metadata));
    const schema = currentSchema(table.metadata);
    const { sql } = await selectLiveRows({ table, schema, entries, directory, isConfined: true });
    return await engine.use((connection) => locateDamage(connection, `(${sql})`, damage));
  } finally {
    await rm(directory, { recursive: true, force: true });
  }
}
