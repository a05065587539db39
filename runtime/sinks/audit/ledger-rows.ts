/** The ledger's rows that one sink took records of. */
import { quoteString } from '../../../iceberg/parquet/sql.ts';
import type { OffsetRange } from '../../model/ledger/offset-ranges.ts';
import { runsOf } from '../../model/ledger/offset-set.ts';
import { LEDGER_ROWS } from '../../model/ledger/rows.ts';
import { marksKey } from '../kafka/marks.ts';
import type { Inspection } from './ledger-view.ts';
import { inPages } from './pages.ts';

/** Offsets of which the sink took `count`: all of them, unless their rows have been folded. */
export interface Taken extends OffsetRange {
  count: number;
}

export interface SinkRow extends Taken {
  decidedAt: number;
  routes: Uint8Array | null;
  marks: Uint8Array | null;
}

/** In order of partition, epoch and offset. */
export function sinkRows(inspection: Inspection, sink: string): AsyncGenerator<SinkRow> {
  const name = quoteString(sink);
  return inPages<SinkRow>(
    inspection,
    `SELECT topic, "partition", epoch, from_offset::DOUBLE AS "from", to_offset::DOUBLE AS "to",
       sink_rows[${name}]::DOUBLE AS count, epoch_ms(decided_at)::DOUBLE AS "decidedAt",
       routes[${name}] AS routes, routes[${quoteString(marksKey(sink))}] AS marks
     FROM ${LEDGER_ROWS} WHERE sink_rows[${name}] > 0 ORDER BY topic, "partition", epoch, from_offset`,
  );
}

export function* takenIn(row: SinkRow): Generator<Taken> {
  const { topic, partition, epoch, from, to, count, routes } = row;
  if (!routes) yield { topic, partition, epoch, from, to, count };
  for (const [first, end] of routes ? runsOf(routes, from) : [])
    yield { topic, partition, epoch, from: first, to: end, count: end - first };
}
