import { hostname } from 'node:os';
import { quoteString } from '../../../iceberg/parquet/sql.ts';
import type { Move } from './state.ts';

/** What can become of an offset. Each is a column of the ledger. */
export const OUTCOMES = [
  'written',
  'filtered',
  'deduplicated',
  'dead_lettered',
  'absent',
  'lost',
] as const;

/** A view of the ledger's rows, for those who inspect it. */
export const LEDGER_ROWS = 'ledger_rows';

/** In place of a process, in a row that stands for many checkpoints. */
export const FOLDED_WRITER = 'folded';

export type Outcomes = Record<(typeof OUTCOMES)[number], number>;

export function noOutcomes(): Outcomes {
  return { written: 0, filtered: 0, deduplicated: 0, dead_lettered: 0, absent: 0, lost: 0 };
}

export function addOutcomes(total: Outcomes, more: Outcomes): void {
  for (const outcome of OUTCOMES) total[outcome] += more[outcome];
}

/** A ledger row: a move, with what became of every offset from `fromOffset` to where it ends. */
export interface LedgerRow extends Move {
  fromOffset: number;
  outcomes: Outcomes;
  sinkRows: [sink: string, rows: number][];
  /** For each sink that took some of the offsets and not all, which ones. */
  routes?: [name: string, offsets: Buffer][];
  late?: number;
}

/** A row that places a partition without reading anything. */
export function placement(move: Move): LedgerRow {
  return { ...move, fromOffset: move.to.offset, outcomes: noOutcomes(), sinkRows: [] };
}

export function ledgerRowsSql(rows: LedgerRow[]): string {
  const column = (name: string, type: string, value: (row: LedgerRow) => string | number): string =>
    `unnest([${rows.map(value).join(', ')}]::${type}[]) AS "${name}"`;
  const opensEpoch = ({ from, to }: LedgerRow): boolean => from?.epoch !== to.epoch;
  const sinkRows = (row: LedgerRow): string =>
    `MAP {${row.sinkRows.map(([sink, count]) => `${quoteString(sink)}: ${count}`).join(', ')}}`;
  const routes = (row: LedgerRow): string =>
    `MAP {${(row.routes ?? []).map(([name, offsets]) => `${quoteString(name)}: from_base64('${offsets.toString('base64')}')`).join(', ')}}`;
  const columns = [
    column('checkpoint_id', 'BIGINT', ({ to }) => to.checkpoint),
    `${quoteString(new Date().toISOString())}::TIMESTAMPTZ AS decided_at`,
    `${quoteString(`${hostname()}/${process.pid}`)} AS writer`,
    column('topic', 'VARCHAR', ({ topic }) => quoteString(topic)),
    column('partition', 'INTEGER', ({ partition }) => partition),
    column('epoch', 'INTEGER', ({ to }) => to.epoch),
    column('opens_epoch', 'BOOLEAN', (row) => String(opensEpoch(row))),
    column(
      'replaced_offset',
      'BIGINT',
      (row) => (opensEpoch(row) ? row.from?.offset : undefined) ?? 'NULL',
    ),
    column('from_offset', 'BIGINT', ({ fromOffset }) => fromOffset),
    column('to_offset', 'BIGINT', ({ to }) => to.offset),
    ...OUTCOMES.map((outcome) => column(outcome, 'BIGINT', ({ outcomes }) => outcomes[outcome])),
    column('sink_rows', 'MAP(VARCHAR, BIGINT)', sinkRows),
    column('late', 'BIGINT', ({ late = 0 }) => late),
    column('routes', 'MAP(VARCHAR, BLOB)', routes),
  ];
  return `SELECT ${columns.join(', ')}`;
}
