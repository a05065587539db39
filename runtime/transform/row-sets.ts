/** A row set is lazy SQL over a spool: what becomes of each of its rows. Transforms map one to another. */
import type { Substituted } from '../formats/values/value-rules.ts';
import type { DuckDBConnection } from '@duckdb/node-api';
import { quoteString } from '../../iceberg/parquet/sql.ts';
import type { BadRecord } from '../model/bad-record.ts';
import type { Origin } from '../model/ledger/state.ts';
import { INDEX, internalSql, OP, RECORD, type SinkSchema } from '../model/rows.ts';
import { DETAIL, REASON } from '../spool/record-spool.ts';
import type { SpoolFile } from '../spool/spool-file.ts';
import type { FieldUse } from './field-use.ts';
import type { Binding } from './sql/binder.ts';
import type { Evidence } from './sql/inference.ts';
import { bindKeys } from './sql/key-bindings.ts';
import type { CheckpointFacts } from './sql/metadata.ts';
import type { Plan } from './sql/plan.ts';
import { FAULT, routeSpool, type Routing } from './sql/routing.ts';
import { ProgramError, type Term } from './sql/terms.ts';

/** A plan, with the table that it was made for. */
export interface TablePlan {
  /** The same for plans whose row sets have the same columns, for the same table. */
  id: string;
  plan: Plan;
  table: string;
  /** By the index of the sink. */
  schemas: (SinkSchema | undefined)[];
  /** Set where a row that the table cannot hold whole must not be decoded. */
  fit?:
    | {
        notNull: string[];
        refusesUnknown: boolean;
        wantsSample: boolean;
        /** Rows of this time or earlier are misfits. */
        misfitsUntil: number | undefined;
      }
    | undefined;
}

export interface RefusedRecord {
  record: [slot: number, offset: number];
  fault: BadRecord;
}

export interface SpooledRows {
  tablePlan: TablePlan;
  spool: SpoolFile;
  /** A FROM item with the spool's columns, `OP` and `INDEX`. */
  from: string;
  evidence: Evidence;
  /** Whether some record has a row after its first. */
  hasManyRows: boolean;
  fieldUse: FieldUse;
  origins: Origin[];
  /** By slot, the source tables of the rows that are written. */
  sources: ReadonlyMap<number, ReadonlySet<Origin>>;
  /** The fields that the source left out of some rows. */
  unavailable: ReadonlySet<Term>;
  /** Whether some row's change has `mayTakeLaterValue`. */
  mayTakeLaterValue: boolean;
  substituted: Substituted[];
  /** Otherwise decoding has shown that SQL will fail none of them. */
  needsRecords: boolean;
  /** Those that exceed a limit of an expression, and are left out of `from`. */
  refused?: RefusedRecord[];
}

export interface RowSet extends Routing {
  /** Undefined for records that have no row. */
  tablePlan?: TablePlan;
  /** What it was made of. */
  spooled?: SpooledRows;
}

export async function bindSpool(
  connection: DuckDBConnection,
  { tablePlan: { plan }, evidence }: SpooledRows,
): Promise<Binding> {
  try {
    return await plan.binder.bind(connection, evidence);
  } catch (error) {
    if (!(error instanceof ProgramError)) throw error;
    // The plan was checked with these types; records that do not fit them become dead letters.
    return plan.binder.bind(connection);
  }
}

export async function rowSetsOf(
  connection: DuckDBConnection,
  rows: SpooledRows,
  checkpoint: CheckpointFacts,
): Promise<RowSet[]> {
  const { tablePlan, evidence, from, origins, needsRecords, unavailable } = rows;
  const { plan } = tablePlan;
  const keys = await bindKeys(connection, plan, evidence, from);
  const spool = { ...checkpoint, from, origins, unavailable };
  const routings = routeSpool(plan.program, await bindSpool(connection, rows), spool, keys);
  const rowSets = routings.map((each) => ({
    ...each,
    tablePlan,
    spooled: rows,
    // Every query would otherwise read the columns for checks that decoding has made.
    relation: needsRecords
      ? each.relation
      : `(SELECT * REPLACE (NULL::INTEGER AS ${FAULT}) FROM ${each.relation})`,
    hasManyRows: each.hasManyRows || rows.hasManyRows,
    canFail: each.canFail && needsRecords,
  }));
  return rows.refused ? [...rowSets, rowSetOfRefusals(selectRefused(rows.refused))] : rowSets;
}

function selectRefused(refused: RefusedRecord[]): string {
  const rows = refused.map(({ record: [slot, offset], fault: { reason, message } }) => {
    return `(${slot}, ${offset}::BIGINT, NULL::TIMESTAMPTZ, '${reason}', ${quoteString(message)})`;
  });
  return `(VALUES ${rows.join()}) AS refused(${RECORD}, ${internalSql('timestamp')}, ${REASON}, ${DETAIL})`;
}

/** Records that were refused before any SQL saw them or, with no reason, that a condition turned away. */
export function rowSetOfRefusals(from: string): RowSet {
  const fault = `CASE WHEN ${REASON} IS NOT NULL THEN 0 END AS ${FAULT}`;
  return {
    relation: `(SELECT *, 0 AS ${OP}, 0 AS ${INDEX}, ${fault} FROM ${from})`,
    ...{ sinks: [], eventTime: 'NULL::TIMESTAMPTZ', late: 'false', duplicate: 'false' },
    ...{ identity: 'NULL::VARCHAR', origin: 'NULL', reason: REASON, detail: DETAIL },
    ...{ canFail: true, hasManyRows: true },
  };
}

/** Otherwise some questions about a record take all of its rows to answer. */
export function hasOneRowEach(rowSets: RowSet[]): boolean {
  return rowSets.length === 1 && !rowSets[0]?.hasManyRows;
}

/** A FROM item with the rows of them all. Many would nest too deeply for one query. */
export async function unionOf(
  connection: DuckDBConnection,
  name: string,
  [first = '', ...others]: string[],
): Promise<string> {
  if (others.length === 0) return `(${first})`;
  await connection.run(`CREATE OR REPLACE TEMPORARY TABLE ${name} AS ${first}`);
  for (const query of others) await connection.run(`INSERT INTO ${name} ${query}`);
  return name;
}

/**
 * Fails every row of a record that has one bad row.
 * @returns also a FROM item with the `REASON` and `DETAIL` of each record that fails, if any may
 */
export async function failWholeRecords(
  connection: DuckDBConnection,
  rowSets: RowSet[],
): Promise<{ rowSets: RowSet[]; failures?: string }> {
  const queries = rowSets
    .filter(({ canFail }) => canFail)
    .map(
      ({ relation, reason, detail }) =>
        `SELECT ${RECORD}, ${reason} AS ${REASON}, ${detail} AS ${DETAIL} FROM ${relation} WHERE ${FAULT} IS NOT NULL`,
    );
  if (queries.length === 0) return { rowSets };
  const failures = await unionOf(connection, 'faults', queries);
  if (hasOneRowEach(rowSets)) return { rowSets, failures };
  const result = await connection.runAndReadAll(
    `CREATE OR REPLACE TEMPORARY TABLE failures AS
     SELECT ${RECORD}, unnest(min(struct_pack(${REASON}, ${DETAIL}))) FROM ${failures} GROUP BY ${RECORD}`,
  );
  if (Number(result.getRowsJS()[0]?.[0]) === 0) return { rowSets };
  const hasFailed = internalSql('has failed');
  const failed = `(SELECT ${RECORD}, 0 AS ${hasFailed} FROM failures)`;
  return {
    failures: 'failures',
    rowSets: rowSets.map((each) => ({
      ...each,
      relation: `(SELECT * REPLACE (${hasFailed} AS ${FAULT}) FROM ${each.relation} LEFT JOIN ${failed} USING (${RECORD}))`,
    })),
  };
}
