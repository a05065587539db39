/** A key's records fall into runs: one begins with a record that is not within the window of the run before. */
import type { DuckDBConnection } from '@duckdb/node-api';

type Row = [
  isNewKey: boolean,
  openedBefore: number | null,
  slot: number,
  offset: bigint,
  time: number,
  index: number,
];

interface Run {
  opened: number;
  /** It began in an earlier checkpoint or micro-batch, which has a record of it. */
  isContinued: boolean;
}

/**
 * Fills the table `repeats` with the `candidates` whose key is not alone, or is in `prior`.
 * The rest, which are nearly all, never leave DuckDB.
 */
export async function findRepeats(
  connection: DuckDBConnection,
  windowMs: number,
  keepsFirst: boolean,
): Promise<void> {
  await connection.run(
    'CREATE OR REPLACE TEMPORARY TABLE repeats (slot INTEGER, "offset" BIGINT, "index" INTEGER, is_dropped BOOLEAN, opened DOUBLE, is_continued BOOLEAN)',
  );
  const result = await connection.run(
    `SELECT row_number() OVER (PARTITION BY hash ORDER BY "offset", "index") = 1, prior.opened, slot, "offset", time, "index"
     FROM candidates LEFT JOIN prior USING (hash)
     WHERE prior.opened IS NOT NULL OR hash IN (SELECT hash FROM candidates GROUP BY hash HAVING count(*) > 1)
     ORDER BY hash, "offset", "index"`,
  );
  const appender = await connection.createAppender('repeats', 'main', 'temp');
  const put = (
    [, , slot, offset, , index]: Row,
    { opened, isContinued }: Run,
    isDropped: boolean,
  ): void => {
    appender.appendInteger(slot);
    appender.appendBigInt(offset);
    appender.appendInteger(index);
    appender.appendBoolean(isDropped);
    appender.appendDouble(opened);
    appender.appendBoolean(isContinued);
    appender.endRow();
  };
  let last: { row: Row; run: Run } | undefined;
  for await (const rows of result.yieldRows()) {
    for (const row of rows as Row[]) {
      const [isNewKey, openedBefore, , , time] = row;
      const before = isNewKey ? { opened: openedBefore ?? NaN, isContinued: true } : last?.run;
      const run =
        before && Math.abs(time - before.opened) < windowMs
          ? before
          : { opened: time, isContinued: false };
      if (keepsFirst) put(row, run, run === before);
      else if (last) put(last.row, last.run, run === last.run);
      last = { row, run };
    }
  }
  if (last && !keepsFirst) put(last.row, last.run, false);
  appender.closeSync();
}
