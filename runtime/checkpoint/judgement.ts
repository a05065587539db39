import type { DuckDBConnection } from '@duckdb/node-api';
import type { Table } from '../../iceberg/catalog/catalog.ts';
import type { Context } from '../context.ts';
import type { DynamicTable } from '../model/ledger/state.ts';
import { internalSql } from '../transform/sql/metadata.ts';
import { selectRows } from '../transform/sql/routing.ts';
import type { Upsert } from '../transform/sql/terms.ts';
import type { Target } from '../sinks/iceberg/target.ts';
import type { RowIntake } from './intakes.ts';
import { Verdicts } from './verdicts.ts';

export const OP = internalSql('op');
/** Rises with the offset, and no two changes to a table share it. */
export const TURN = internalSql('turn');

/** What one checkpoint has for one table. */
export interface Load {
  target: Target;
  /** As the records were decoded for it, whatever has been altered since. */
  table: Table;
  /** The sinks that fill it. */
  sinks: number[];
  /** Gives `OP`, `TURN` and the table's columns. */
  query: string;
  upsert: Upsert | undefined;
  /** Earlier rows to delete, by the columns that the query gives. */
  superseded?: { columns: string[]; query: string } | undefined;
}

/** What became of an intake's records, and what that leaves to write. */
export interface Judgement {
  verdicts: Verdicts;
  loads: Load[];
  newTables?: DynamicTable[];
}

export async function judgeRows(
  context: Context,
  connection: DuckDBConnection,
  intake: RowIntake,
): Promise<Judgement> {
  const {
    targets: { bySink },
    duplicates,
  } = context;
  const {
    segments,
    ranges,
    contents: { plan },
  } = intake;
  const judged = await Verdicts.of(connection, intake, segments, context);
  const isDue = duplicates && !(duplicates.keepsFirst && segments[0]?.stored);
  const deduplicated = isDue
    ? await duplicates.judge(connection, judged.routing, intake, true)
    : undefined;
  const routing = deduplicated?.routing ?? judged.routing;

  const slot = internalSql('slot');
  const sinceStart = `(${internalSql('offset')} - [${ranges.map(({ from }) => from).join(', ')}][${slot} + 1])`;
  const loads = [...new Set(bySink)].flatMap((target): Load[] => {
    const sinks = bySink.flatMap((each, index) => (each === target ? [index] : []));
    const [first = 0] = sinks;
    if (!target) return [];
    const turn = (sink: number): string =>
      `(${sinceStart} * ${ranges.length} + ${slot}) * ${bySink.length} + ${sink} AS ${TURN}`;
    const query = sinks
      .map((sink) => selectRows(routing, sink, [`${routing.op} AS ${OP}`, turn(sink)]))
      .join(' UNION ALL ');
    const table = plan.tables[first] ?? target.table;
    return [
      {
        target,
        table,
        sinks,
        query,
        upsert: plan.program.sinks[first]?.upsert,
        superseded: deduplicated?.supersededIn(sinks),
      },
    ];
  });
  return { verdicts: new Verdicts(intake, segments, routing), loads };
}
