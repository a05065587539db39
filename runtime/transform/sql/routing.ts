/** The SQL that takes a spool to an outcome for each row, and to the columns of each sink. */
import { quoteString } from '../../../iceberg/parquet/sql.ts';
import { groupBy } from '../../model/group-by.ts';
import { internalSql, IS_WRITE, OP, OPS, type Upsert } from '../../model/rows.ts';
import type { Binding } from './binder.ts';
import { matchesList } from './calls.ts';
import { identityOf } from './identity.ts';
import type { Member } from './json.ts';
import type { KeyBindings } from './key-bindings.ts';
import { originSql, type Spool } from './metadata.ts';
import { ELEMENT_NUMBER, guarded, Router } from './router.ts';
import { type FieldTerm, type Program, type Term, usesElement, withInputs } from './terms.ts';

export interface RoutedSink {
  /** In the spec. */
  index: number;
  /** Whether it takes the row. */
  takes: string;
  /** Whether its table could have a row of this key. */
  mayHold: string;
  columns: Member[];
  upsert: Upsert | undefined;
  message: 'original' | 'json' | undefined;
  /** Where it unnests, the number of the row's element. */
  element: string | undefined;
}

export interface Routing {
  /** A FROM item with the spool's columns and `FAULT`; the rest are SQL over it. */
  relation: string;
  sinks: RoutedSink[];
  /** Whether a record may have several rows here. */
  hasManyRows: boolean;
  eventTime: string;
  /** Whether a sink wanted the row, and it is behind the watermark. */
  late: string;
  /** The name of the row's source table. */
  origin: string;
  /** What deduplication compares, null if a part of it is; and whether it has dropped the row. */
  identity: string;
  duplicate: string;
  /** What the row's fault is, where it has one. */
  reason: string;
  detail: string;
  canFail: boolean;
  /** Whether a condition calls a word list, which is worth doing only once. */
  searchesText?: boolean;
  /** Set if nothing can fail but a delete, or a row that leaves one of these null. */
  needsNullIn?: FieldTerm[] | undefined;
}

/** The number of the first check that the row fails, or null. */
export const FAULT = internalSql('fault');

/**
 * A sink that unnests has rows of its own, and the others share theirs.
 * @param keys from `bindKeys`, wherever the identity will be used
 */
export function routeSpool(
  program: Program,
  binding: Binding,
  spool: Spool,
  keys?: KeyBindings,
): Routing[] {
  const router = new Router(binding, spool);
  const shared = {
    origin: originSql(spool),
    identity: identityOf(program, router, spool, keys),
    duplicate: 'false',
  };
  return groupBy(program.sinks, ({ element }) => element).map((sinks) => {
    const [{ element }] = sinks;
    const from = router.computeAll(program.terms, spool.from, element);
    const hasManyRows = program.hasEnvelope || element !== undefined;
    return { ...shared, hasManyRows, ...route({ ...program, sinks }, router, { ...spool, from }) };
  });
}

function route(
  program: Program,
  router: Router,
  spool: Spool,
): Omit<Routing, 'origin' | 'identity' | 'duplicate' | 'hasManyRows'> {
  const { filter, lateRecords } = program;
  const passes = `${IS_WRITE} AND ${router.holds(filter)}`;
  const eventTime = program.eventTime
    ? router.valueOrNull(program.eventTime, 'timestamptz')
    : 'NULL::TIMESTAMPTZ';
  const watermark = spool.watermark === undefined ? 'NULL' : quoteString(spool.watermark);
  const isBehind = `coalesce(${eventTime} < ${watermark}::TIMESTAMPTZ, false)`;
  const late = `(${isBehind} AND ${passes} AND (${program.sinks.map((sink) => router.wants(sink)).join(' OR ')}))`;
  const kept = lateRecords === 'Drop' ? `${passes} AND NOT ${isBehind}` : passes;
  // A partial retraction has the time of its update, and is dropped with it.
  const isDropped =
    lateRecords === 'Drop' && program.hasEnvelope
      ? `(${OP} = ${OPS.retract} AND ${internalSql('is partial')} AND ${isBehind}) IS true`
      : undefined;
  const sinks = program.sinks.map((sink) => ({ sink, ...router.sink(sink, kept, filter) }));
  const checks = [
    ...guarded(IS_WRITE, router.checksOf(filter)),
    ...sinks.flatMap((each) => each.checks),
  ];
  if (lateRecords === 'DeadLetter') {
    checks.push({ fails: late, reason: 'Late', detail: 'its event time is behind the watermark' });
  }

  const conditions = [filter, ...program.sinks.map(({ when }) => when)].flatMap(
    (term) => term ?? [],
  );
  const cases = checks.map(({ fails }, index) => `WHEN ${fails} THEN ${index + 1}`);
  const fault = checks.length > 0 ? `CASE ${cases.join(' ')} END` : 'NULL::INTEGER';
  const byFault = (texts: string[]): string =>
    `([${texts.map(quoteString).join(', ')}]::VARCHAR[])[${FAULT}]`;
  return {
    relation: `(SELECT *, ${fault} AS ${FAULT} FROM ${spool.from})`,
    sinks: sinks.map(({ sink, sink: { index, upsert, traits, element }, routed, columns }) => ({
      ...{ index, columns, upsert, message: traits.message?.value },
      mayHold: router.mayHold(sink, filter),
      takes: `(${FAULT} IS NULL AND ${routed}${isDropped ? ` AND NOT ${isDropped}` : ''})`,
      element: element && ELEMENT_NUMBER,
    })),
    eventTime,
    late,
    reason: byFault(checks.map(({ reason }) => reason)),
    detail: byFault(checks.map(({ detail }) => detail)),
    canFail: checks.length > 0,
    searchesText: withInputs(conditions).some(
      (term) => term.kind === 'expression' && matchesList(term.expression.tree),
    ),
    needsNullIn: checks.every(({ needsNullIn }) => needsNullIn)
      ? checks.flatMap(({ needsNullIn = [] }) => needsNullIn)
      : undefined,
  };
}

/** The spool's rows that a condition turns away from a program's one sink, without failing. */
export function unwantedRows(
  { filter, sinks: [sink], terms }: Program,
  binding: Binding,
  spool: Spool,
): string {
  const router = new Router(binding, spool);
  const stands = (condition: Term | undefined): string[] =>
    router.checksOf(condition).map(({ fails }) => `NOT (${fails})`);
  const refusals = [filter, usesElement(sink?.when) ? undefined : sink?.when].map((condition) =>
    [`NOT ${router.holds(condition)}`, ...stands(condition)].join(' AND '),
  );
  const removes = sink ? router.mayHold(sink, filter) : 'true';
  const isRefused = [`(${refusals.join(' OR ')})`, ...stands(filter)].join(' AND ');
  const condition = `CASE WHEN ${IS_WRITE} THEN ${isRefused} ELSE NOT (${removes}) END`;
  return `(FROM ${router.computeAll(terms, spool.from)} WHERE ${condition})`;
}

export function readSpool(paths: string[]): string {
  return `read_parquet([${paths.map(quoteString).join(', ')}], hive_partitioning = false)`;
}
