/** A key's records fall into runs: one begins with a record that is not within the window of the run before. */
import type { DuckDBConnection } from '@duckdb/node-api';
import { forEachNumberRow } from '../engine/number-rows.ts';

/** `openedBefore` is NaN for a key that has no earlier run. */
type Row = [
  placeInKey: number,
  openedBefore: number,
  slot: number,
  offset: number,
  time: number,
  index: number,
];

interface Place {
  slot: number;
  offset: number;
  index: number;
}

interface Run {
  opened: number;
  /** It began in an earlier checkpoint or micro-batch, which has a record of it. */
  isContinued: boolean;
}

/**
 * Fills the table `repeats` with the `candidates` whose key is not alone, or is in `prior`; where the
 * first is kept, only with those to drop. The rest, which are nearly all, never leave DuckDB.
 */
export async function findRepeats(
  connection: DuckDBConnection,
  windowMs: number,
  keepsFirst: boolean,
): Promise<void> {
  await connection.run(
    'CREATE OR REPLACE TEMPORARY TABLE repeats (slot INTEGER, "offset" BIGINT, "index" INTEGER, is_dropped BOOLEAN, opened DOUBLE, is_continued BOOLEAN)',
  );
  const columns = [
    'row_number() OVER (PARTITION BY hash ORDER BY "offset", "index")',
    ...["coalesce(prior.opened, 'NaN')", 'slot', '"offset"', 'time', '"index"'],
  ];
  const query = `SELECT ${columns.map((sql) => `${sql}::DOUBLE`).join(', ')}
     FROM candidates LEFT JOIN prior USING (hash)
     WHERE prior.opened IS NOT NULL OR hash IN (SELECT hash FROM candidates GROUP BY hash HAVING count(*) > 1)
     ORDER BY hash, "offset", "index"`;
  const appender = await connection.createAppender('repeats', 'main', 'temp');
  const put = (
    { slot, offset, index }: Place,
    { opened, isContinued }: Run,
    isDropped: boolean,
  ): void => {
    appender.appendInteger(slot);
    appender.appendBigInt(BigInt(offset));
    appender.appendInteger(index);
    appender.appendBoolean(isDropped);
    appender.appendDouble(opened);
    appender.appendBoolean(isContinued);
    appender.endRow();
  };
  let last: { place: Place; run: Run } | undefined;
  await forEachNumberRow<Row>(
    connection,
    query,
    ([placeInKey, openedBefore, slot, offset, time, index]) => {
      const place = { slot, offset, index };
      const before = placeInKey === 1 ? { opened: openedBefore, isContinued: true } : last?.run;
      const run =
        before && Math.abs(time - before.opened) < windowMs
          ? before
          : { opened: time, isContinued: false };
      if (keepsFirst && run === before) put(place, run, true);
      if (!keepsFirst && last) put(last.place, last.run, run === last.run);
      last = { place, run };
    },
  );
  if (last && !keepsFirst) put(last.place, last.run, false);
  appender.closeSync();
}
