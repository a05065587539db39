/** The SQL that finds, among a checkpoint's changes, the one that decides each key. */
import { quoteIdentifier } from '../../../iceberg/parquet/sql.ts';
import { TURN } from '../../checkpoint/judgement.ts';
import { internalSql } from '../../transform/sql/metadata.ts';
import type { Upsert } from '../../transform/sql/terms.ts';

/** A temporary table: the key and turn of the change that decides each key. */
export const WINNERS = 'winners';
/** A bare IN becomes a join, for which DuckDB may hold the whole rows in memory, not the turns. */
export const IS_WINNER = `(${TURN} IN (SELECT ${TURN} FROM ${WINNERS})) IS true`;
export const VERSION = internalSql('version');
export const IS_RESET = internalSql('is reset');
const LAST_RESET = internalSql('last reset');

export function list(columns: string[]): string {
  return columns.map(quoteIdentifier).join(', ');
}

/** With versions the highest wins, among the changes since the last delete that has none. */
export function winnersOf(changes: string, { key, version }: Upsert): string {
  if (version === undefined)
    return `SELECT ${list(key)}, max(${TURN}) AS ${TURN} FROM (${changes}) GROUP BY ALL`;
  const value = quoteIdentifier(version);
  const ofKey = `PARTITION BY ${list(key)}`;
  const lastReset = `max(CASE WHEN ${value} IS NULL THEN ${TURN} END) OVER (${ofKey})`;
  const isCurrent = `${TURN} >= coalesce(${LAST_RESET}, -1)`;
  // A window can spill to disk, which `arg_max` cannot.
  return `SELECT ${list(key)}, ${TURN}, ${value} AS ${VERSION}, ${LAST_RESET} IS NOT NULL AS ${IS_RESET}
    FROM (SELECT ${list([...new Set([...key, version])])}, ${TURN}, ${lastReset} AS ${LAST_RESET} FROM (${changes}) QUALIFY ${isCurrent})
    QUALIFY row_number() OVER (${ofKey} ORDER BY ${value} DESC NULLS LAST, ${TURN} DESC) = 1`;
}
