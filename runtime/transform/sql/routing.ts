/** The SQL that takes a checkpoint's spool to a verdict for each record and rows for each sink. */
import { quoteIdentifier, quoteString } from '../../../iceberg/parquet/sql.ts';
import type { Binding } from './binder.ts';
import { type CheckpointContext, internalSql, OPS } from './metadata.ts';
import { identityOf } from './identity.ts';
import type { Member } from './json.ts';
import type { KeyBindings } from './key-bindings.ts';
import { guarded, Router } from './router.ts';
import type { FieldTerm, Program } from './terms.ts';

export interface Routing {
  /** A FROM item with the spool's columns and `FAULT`; the rest are SQL over it. */
  relation: string;
  /** For each sink, whether it takes the record, and its columns. */
  sinks: { takes: string; columns: Member[] }[];
  eventTime: string;
  /** Whether a sink wanted the record, and it is behind the watermark. */
  late: string;
  /** One of `OPS`. */
  op: string;
  /** What deduplication compares, null if a part of it is; and whether it has dropped the record. */
  identity: string;
  duplicate: string;
  /** What the record's fault is, where it has one. */
  reason: string;
  detail: string;
  canFail: boolean;
  /** Set if nothing can fail but a delete, or a record that leaves one of these null. */
  needsNullIn?: FieldTerm[] | undefined;
}

/** The number of the first check that the record fails, or null. */
export const FAULT = internalSql('fault');

export interface Spool {
  from: string;
  context: CheckpointContext;
  watermark?: string | undefined;
}

/** @param keys from `bindKeys`, wherever the identity will be used */
export function routeSpool(
  program: Program,
  binding: Binding,
  spool: Spool,
  keys?: KeyBindings,
): Routing {
  const router = new Router(binding, spool.context);
  const { filter, lateRecords } = program;
  const op = program.hasOps ? internalSql('op') : String(OPS.write);
  const isRow = `${op} = ${OPS.write}`;
  const passes = `${isRow} AND ${router.holds(filter)}`;
  const eventTime = program.eventTime
    ? router.valueOrNull(program.eventTime, 'timestamptz')
    : 'NULL::TIMESTAMPTZ';
  const watermark = spool.watermark === undefined ? 'NULL' : quoteString(spool.watermark);
  const isBehind = `coalesce(${eventTime} < ${watermark}::TIMESTAMPTZ, false)`;
  const late = `(${isBehind} AND ${passes} AND (${program.sinks.map(({ when }) => router.holds(when)).join(' OR ')}))`;
  const kept = lateRecords === 'Drop' ? `${passes} AND NOT ${isBehind}` : passes;
  const sinks = program.sinks.map((sink) => router.sink(sink, kept, filter));
  const checks = [
    ...guarded(isRow, router.checksOf(filter)),
    ...sinks.flatMap((sink) => sink.checks),
  ];
  if (lateRecords === 'DeadLetter') {
    checks.push({ fails: late, reason: 'Late', detail: 'its event time is behind the watermark' });
  }

  const cases = checks.map(({ fails }, index) => `WHEN ${fails} THEN ${index + 1}`);
  const fault = checks.length > 0 ? `CASE ${cases.join(' ')} END` : 'NULL::INTEGER';
  const byFault = (texts: string[]): string =>
    `([${texts.map(quoteString).join(', ')}]::VARCHAR[])[${FAULT}]`;
  const computed = router.compute(program.terms, spool.from);
  return {
    relation: `(SELECT *, ${fault} AS ${FAULT} FROM ${computed})`,
    sinks: sinks.map(({ routed, columns }) => ({
      takes: `(${FAULT} IS NULL AND ${routed})`,
      columns,
    })),
    eventTime,
    late,
    op,
    identity: identityOf(program.duplicateKey, router, spool, keys),
    duplicate: 'false',
    reason: byFault(checks.map(({ reason }) => reason)),
    detail: byFault(checks.map(({ detail }) => detail)),
    canFail: checks.length > 0,
    needsNullIn: checks.every(({ needsNullIn }) => needsNullIn)
      ? checks.flatMap(({ needsNullIn = [] }) => needsNullIn)
      : undefined,
  };
}

/** The spool's rows that a condition turns away from a program's one sink, without failing. */
export function unwantedRows(
  { filter, sinks, terms }: Program,
  binding: Binding,
  spool: Spool,
): string {
  const router = new Router(binding, spool.context);
  const isRemoval = `${internalSql('op')} <> ${OPS.write}`;
  const refusals = [filter, sinks[0]?.when].map((condition) =>
    [
      `NOT ${router.holds(condition, isRemoval)}`,
      ...router.checksOf(condition).map(({ fails }) => `NOT (${fails})`),
    ].join(' AND '),
  );
  const filterStands = router
    .checksOf(filter)
    .map(({ fails }) => ` AND NOT (${fails})`)
    .join('');
  return `(FROM ${router.compute(terms, spool.from)} WHERE (${refusals.join(' OR ')})${filterStands})`;
}

export function readSpool(paths: string[]): string {
  return `read_parquet([${paths.map(quoteString).join(', ')}], hive_partitioning = false)`;
}

/** The rows that a sink takes, after any other columns that are asked for. */
export function selectRows(
  { relation, sinks }: Routing,
  index: number,
  others: string[] = [],
): string {
  const { takes = 'false', columns = [] } = sinks[index] ?? {};
  const list = [...others, ...columns.map(({ name, sql }) => `${sql} AS ${quoteIdentifier(name)}`)];
  return `SELECT ${list.join(', ')} FROM ${relation} WHERE ${takes}`;
}
