/** Holds a ClickHouse table to the ledger: by its offsets if it has them, and otherwise by its size. */
import { secretsOf } from '../../config/secrets.ts';
import { serviceAccess } from '../../config/service.ts';
import { type Findings, joinFindings, noFindings, notChecked } from '../../model/findings.ts';
import {
  type Cause,
  Discrepancies,
  fault,
  OffsetRanges,
  unchecked,
} from '../audit/discrepancies.ts';
import { type SinkRow, sinkRows, takenIn } from '../audit/ledger-rows.ts';
import type { Inspection } from '../audit/ledger-view.ts';
import { Provenance } from '../audit/provenance.ts';
import type { SpecOf } from '../specs.ts';
import { HeldOffsets, type OffsetColumns, offsetColumnsOf } from './held-offsets.ts';
import { Server } from './server.ts';
import { addressOfTable, type DescribedTable, describeTable, nameOfTable } from './table.ts';

/** For rows to reach the replica that the audit asks. */
const REPLICATION_MS = 300_000;
const KEEPS_ROWS = /^((Replicated|Shared)?MergeTree|(Tiny|Stripe)?Log)$/;
const REPLACES_ROWS = /^(Replicated|Shared)?ReplacingMergeTree$/;
/** These keep a row for each key, where others may pass rows on or cancel them. */
const KEEPS_KEYS = /^(Replicated|Shared)?(Replacing|Aggregating)MergeTree$/;
const MISSING = fault('missing', 'are not in it');
const BLANK = unchecked('may be among its rows that have no offset');
const ADD_COLUMNS =
  'give the sink and the table columns for _partition and _offset, and for _topic if there are several';

interface Check {
  inspection: Inspection;
  sink: string;
  provenance: Provenance;
  discrepancies: Discrepancies;
}

export async function checkClickHouse(
  inspection: Inspection,
  spec: SpecOf<'clickhouse'>,
  place: string,
): Promise<Findings> {
  const { index } = spec;
  const secrets = secretsOf(inspection.resources, inspection.pipeline, [
    'sinks',
    index,
    'clickhouse',
  ]);
  const server = new Server(serviceAccess(spec, secrets));
  try {
    const table = await describeTable(server, spec);
    const provenance = new Provenance(
      inspection,
      spec.sink.name,
      addressOfTable(spec),
      table?.identity,
    );
    const discrepancies = new Discrepancies(place);
    const check = { inspection, sink: spec.sink.name, provenance, discrepancies };
    const columns = table && offsetColumnsOf(inspection, index, table);
    if (table && columns) {
      const held = await HeldOffsets.read(inspection, {
        server,
        table: nameOfTable(spec),
        columns,
      });
      await compareOffsets(check, table, columns, held);
      return discrepancies.findings();
    }
    const rows = table ? await countRows(server, nameOfTable(spec)) : 0;
    const why = await compareCounts(check, table, rows);
    const rest = { ...noFindings(), unchecked: why === undefined ? [] : [notChecked(place, why)] };
    return joinFindings([discrepancies.findings(), rest]);
  } finally {
    await server.close();
  }
}

async function countRows(server: Server, table: string): Promise<number> {
  const query = `SELECT count() AS n FROM ${table}`;
  const [found] = await server.run(`count the rows of ${table}`, async (client) =>
    (await client.query({ query, format: 'JSONEachRow' })).json<{ n: string }>(),
  );
  return Number(found?.n);
}

/** Rows that were copied into a new table count, whatever its UUID. */
async function compareOffsets(
  { inspection, sink, provenance, discrepancies }: Check,
  table: DescribedTable,
  columns: OffsetColumns,
  held: HeldOffsets,
): Promise<void> {
  const key = table.sortingKey.split(', ').map((name) => name.replace(/^`(.*)`$/, '$1'));
  const isInKey = columns.needed.every((name) => key.includes(name));
  const excuse = excuseOf(table, held.isEmpty, isInKey);
  for await (const row of sinkRows(inspection, sink)) {
    const cause = provenance.causeOf(row) ?? excuse ?? lagOf(table, row) ?? MISSING;
    for (const taken of takenIn(row)) {
      for await (const missing of held.missingOf(taken))
        discrepancies.add(cause === MISSING && missing.mayBeBlank ? BLANK : cause, missing.count, [
          missing,
        ]);
    }
  }
}

/** Repeats and others' rows can make up for what is missing, so it returns why it cannot vouch. */
async function compareCounts(
  { inspection, sink, provenance, discrepancies }: Check,
  table: DescribedTable | undefined,
  held: number,
): Promise<string | undefined> {
  const excuse = table && excuseOf(table, held === 0, false);
  const due = new OffsetRanges();
  let [written, lagging] = [0, 0];
  for await (const row of sinkRows(inspection, sink)) {
    const cause = provenance.causeOf(row);
    for (const taken of takenIn(row)) {
      if (cause) discrepancies.add(cause, taken.count, [taken]);
      else due.add(taken);
    }
    written += cause ? 0 : row.count;
    lagging += !cause && table && lagOf(table, row) ? row.count : 0;
  }
  if (written === 0) return undefined;
  const counts = `the sink wrote ${written} rows, and it holds ${held}`;
  if (held >= written - lagging) return `${counts}, but which they are is unknown; ${ADD_COLUMNS}`;
  if (excuse) return `${counts}; the rest ${excuse.what}`;
  discrepancies.add(MISSING, written - lagging - held, due.ranges);
  return undefined;
}

/** Why the table may lack a row that was inserted. */
function excuseOf(
  { engine, hasTtl }: DescribedTable,
  isEmpty: boolean,
  isInKey: boolean,
): Cause | undefined {
  if (hasTtl) return unchecked("may have been removed by the table's TTL");
  if (KEEPS_ROWS.test(engine) || (KEEPS_KEYS.test(engine) && (isEmpty || isInKey)))
    return undefined;
  return REPLACES_ROWS.test(engine)
    ? unchecked(
        'may have been replaced by rows of the same key; have columns for _partition and _offset in its ORDER BY to tell',
      )
    : unchecked(`may not have been kept by its engine, ${engine}`);
}

function lagOf({ identity }: DescribedTable, { decidedAt }: SinkRow): Cause | undefined {
  return identity.isShared && decidedAt > Date.now() - REPLICATION_MS
    ? unchecked('may not have reached this replica yet')
    : undefined;
}
