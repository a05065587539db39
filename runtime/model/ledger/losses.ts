/** Rows that the ledger has decided, and that are not where it says. */
import type { DuckDBConnection } from '@duckdb/node-api';
import { z } from 'zod';
import { type Decision, targetName } from '../../../crds/pipeline-tables.ts';
import { quoteString } from '../../../iceberg/parquet/sql.ts';
import { PipelineError } from '../errors.ts';
import { formatOffsets, joinRanges, offsetRange, type OffsetRange } from './offset-ranges.ts';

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
  /** Of the last that it left. */
  keptSequenceNumber: z.int().optional(),
});

export type Loss = z.output<typeof loss>;

/** A loss whose offsets are still to be looked up. */
export interface Damage extends Omit<Loss, 'offsets'> {
  /** A condition that the ledger's rows for those offsets meet. */
  where: string;
  /** Those that were found before. */
  known?: OffsetRange[] | undefined;
}

/** A target is not as the ledger left it. Whoever catches this looks up the offsets, and stops. */
export class TargetDamaged extends PipelineError {
  readonly damage: Damage[];

  constructor(damage: Damage[]) {
    super('TargetChanged', damage.map(({ place, cause }) => `${place}: ${cause}`).join('; '));
    this.damage = damage;
  }
}

export function throwIfDamaged(damage: Damage[]): void {
  if (damage.length > 0) throw new TargetDamaged(damage);
}

export function unpublishable(checkpoint: number, place: string, why: string): Damage {
  const cause = `checkpoint ${checkpoint} cannot be published there, since ${why}`;
  return { kind: 'unpublishable', place, cause, where: `checkpoint_id = ${checkpoint}` };
}

export function fileGone({ path }: Decision): string {
  return `its file ${path} is gone`;
}

export function stagedFilesGone([first, ...more]: string[]): string | undefined {
  if (first === undefined) return undefined;
  return `the staged file ${first} ${more.length > 0 ? `and ${more.length} more are` : 'is'} gone`;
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
