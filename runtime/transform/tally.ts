/** Counts what became of each partition's range, and notes which offsets went where. */
import type { DuckDBConnection } from '@duckdb/node-api';
import { groupBy } from '../model/group-by.ts';
import { countBits, DECODED, DUPLICATE, OffsetSet, WORD_BITS } from '../model/ledger/offset-set.ts';
import { noOutcomes, type Outcomes } from '../model/ledger/rows.ts';
import {
  type BufferedRange,
  internalSql,
  IS_WRITE,
  OFFSET,
  OP,
  OPS,
  RECORD,
  SLOT,
} from '../model/rows.ts';
import { forEachNumberRow } from './engine/number-rows.ts';
import { hasOneRowEach, type RowSet, unionOf } from './row-sets.ts';
import { FAULT } from './sql/routing.ts';

const ROW_SETS_PER_QUERY = 25;

export interface Tally {
  range: BufferedRange;
  outcomes: Outcomes;
  sinkRows: [sink: string, rows: number][];
  routes: [name: string, offsets: Buffer][];
  late: number;
  eventTime: number | undefined;
}

/** Each but the first three has a bit for each of 32 offsets. Every sink adds those, and its rows. */
type Word = [
  slot: number,
  word: number,
  latest: number,
  late: number,
  failed: number,
  decoded: number,
  duplicate: number,
  ...sinks: number[],
];

/** Where a `Word` has a sink's bits. Its rows follow. */
const takenColumn = (sink: number): number => 7 + 2 * sink;

type Sums = [slot: number, rows: number, latest: number | null, late: number];

interface Terms {
  names: string[];
  /** An event time after this, in milliseconds, is taken for a mistake. */
  horizon: number;
}

/** @returns also the row sets to read from now on, which are valid for as long as the connection */
export async function tally(
  connection: DuckDBConnection,
  rowSets: RowSet[],
  ranges: BufferedRange[],
  terms: Terms,
): Promise<{ tallies: Tally[]; rowSets: RowSet[] }> {
  const [first] = rowSets;
  const isKept = hasOneRowEach(rowSets) && first?.searchesText === true;
  const isSimple = hasOneRowEach(rowSets) && first?.sinks.length === terms.names.length;
  const whole = isSimple && !isKept && (await tallyIfAllTaken(connection, first, ranges, terms));
  if (whole) return { tallies: whole, rowSets };

  // Planning an aggregate costs more than running it over one table's share of a checkpoint.
  const groups = groupBy(rowSets, (_, at) => Math.floor(at / ROW_SETS_PER_QUERY));
  const countsRows = rowSets.some(({ hasManyRows }) => hasManyRows);
  const queries = groups.map((group) => wordsOf(group, terms, countsRows));
  const merges = [
    ...['max(c2)', ...[3, 4, 5, 6].map((at) => `bit_or(c${at})`)],
    ...terms.names.flatMap((_, at) => [
      `bit_or(c${takenColumn(at)})`,
      `sum(c${takenColumn(at) + 1})::DOUBLE`,
    ]),
  ];
  if (isKept) await connection.run(`CREATE OR REPLACE TEMPORARY TABLE words AS ${queries.join()}`);
  const words = isKept ? 'words' : await unionOf(connection, 'words', queries);
  const merged = `SELECT c0, c1, ${merges.join(', ')} FROM ${words} GROUP BY 1, 2`;
  const counters = ranges.map((range) => new Counter(range, terms.names));
  await forEachNumberRow<Word>(
    connection,
    `SELECT coalesce(COLUMNS(*)::DOUBLE, '-Infinity') FROM ${queries.length > 1 ? `(${merged})` : words} ORDER BY 1, 2`,
    (word) => counters[word[0]]?.add(word),
  );
  return {
    tallies: counters.map((counter) => counter.finish()),
    rowSets: isKept ? [takenByWords(first)] : rowSets,
  };
}

/** Looks up which sinks take a row in the table `words`, in place of asking their conditions again. */
function takenByWords(rowSet: RowSet): RowSet {
  const [word, bitsOf] = [
    internalSql('word'),
    (sink: number): string => internalSql(`taken ${sink}`),
  ];
  const bits = rowSet.sinks.map(({ index }) => `c${takenColumn(index)} AS ${bitsOf(index)}`);
  const words = `(SELECT c0 AS ${SLOT}, c1::BIGINT AS ${word}, ${bits.join(', ')} FROM words)`;
  const rows = `(SELECT *, ${OFFSET} // ${WORD_BITS} AS ${word} FROM ${rowSet.relation})`;
  return {
    ...rowSet,
    relation: `(FROM ${rows} LEFT JOIN ${words} USING (${SLOT}, ${word}))`,
    sinks: rowSet.sinks.map((sink) => ({
      ...sink,
      takes: `coalesce((${bitsOf(sink.index)}::BIGINT >> (${OFFSET} % ${WORD_BITS})) & 1 = 1, false)`,
    })),
  };
}

/** In milliseconds, or null if it must not move the watermark. */
function timeOf({ eventTime }: RowSet, horizon: number): string {
  const time = `epoch_ms(${eventTime})`;
  return `CASE WHEN ${FAULT} IS NULL AND ${IS_WRITE} AND ${time} <= ${horizon} THEN ${time} END`;
}

function outcomesOf(rowSet: RowSet, { names, horizon }: Terms, countsRows: boolean): string {
  const sinks = names.map((_, index) => {
    const sink = rowSet.sinks.find((each) => each.index === index);
    const isCounted = sink && countsRows && sink.message !== 'original';
    return `${sink?.takes ?? 'false'} AS taken${index}, ${isCounted ? `${OP} <> ${OPS.retract}` : 'false'} AS counted${index}`;
  });
  return `SELECT ${RECORD}, ${timeOf(rowSet, horizon)} AS "time", ${rowSet.late} AS late,
    ${FAULT} IS NOT NULL AS failed, ${rowSet.duplicate} AS duplicate, ${sinks.join(', ')} FROM ${rowSet.relation}`;
}

/** @param countsRows false where a sink has as many rows as records */
function wordsOf(rowSets: RowSet[], terms: Terms, countsRows: boolean): string {
  const bits = (condition: string): string =>
    `bit_or(CASE WHEN ${condition} THEN 1::BIGINT << (${OFFSET} % ${WORD_BITS}) ELSE 0 END)::UINTEGER`;
  const columns = [
    ...[SLOT, `(${OFFSET} // ${WORD_BITS})::DOUBLE`, 'max("time")::DOUBLE'],
    ...['late', 'failed', 'true', 'duplicate'].map(bits),
    ...terms.names.flatMap((_, at) => [
      bits(`taken${at}`),
      `sum(CASE WHEN counted${at} AND taken${at} THEN 1 ELSE 0 END)::DOUBLE`,
    ]),
  ];
  const outcomes = rowSets
    .map((rowSet) => outcomesOf(rowSet, terms, countsRows))
    .join(' UNION ALL ');
  return `SELECT ${columns.map((sql, at) => `${sql} AS c${at}`).join(', ')} FROM (${outcomes}) GROUP BY 1, 2`;
}

/** Then no offsets need noting. Where it is not so, the scan soon ends. */
async function tallyIfAllTaken(
  connection: DuckDBConnection,
  rowSet: RowSet,
  ranges: BufferedRange[],
  { names, horizon }: Terms,
): Promise<Tally[] | undefined> {
  const { relation, sinks, late } = rowSet;
  if (ranges.some(({ from, to, records, rejected }) => rejected > 0 || records < to - from))
    return undefined;
  const taken = sinks.map(({ takes }) => takes).join(' AND ');
  const left = await connection.runAndReadAll(
    `SELECT 1 FROM ${relation} WHERE (${taken}) IS NOT true LIMIT 1`,
  );
  if (left.currentRowCount > 0) return undefined;
  const sums = await connection.runAndReadAll(
    `SELECT ${SLOT}, count(*)::DOUBLE, max(${timeOf(rowSet, horizon)})::DOUBLE, sum((${late})::INTEGER)::INTEGER FROM ${relation} GROUP BY 1`,
  );
  const bySlot = new Map((sums.getRowsJS() as Sums[]).map((each) => [each[0], each]));
  const tallies = ranges.map((range): Tally => {
    const [, written = 0, latest, lateRecords = 0] = bySlot.get(range.slot) ?? [];
    return {
      ...{ range, late: lateRecords, routes: [], eventTime: latest ?? undefined },
      outcomes: { ...noOutcomes(), written },
      sinkRows: names.map((name) => [name, written]),
    };
  });
  return tallies.every(({ range, outcomes }) => outcomes.written === range.records)
    ? tallies
    : undefined;
}

class Counter {
  readonly #range: BufferedRange;
  readonly #sinks: { name: string; taken: OffsetSet; rows: number }[];
  readonly #decoded: OffsetSet;
  readonly #duplicates: OffsetSet;
  #eventTime = -Infinity;
  #written = 0;
  #late = 0;
  #failed = 0;

  constructor(range: BufferedRange, sinks: string[]) {
    this.#range = range;
    this.#sinks = sinks.map((name) => ({ name, taken: new OffsetSet(range.from), rows: 0 }));
    this.#decoded = new OffsetSet(range.from);
    this.#duplicates = new OffsetSet(range.from);
  }

  add([, word, latest, late, failed, decoded, duplicate, ...sinks]: Readonly<Word>): void {
    let written = 0;
    this.#sinks.forEach((sink, index) => {
      const [taken = 0, rows = 0] = sinks.slice(2 * index);
      sink.taken.add(word, taken);
      sink.rows += Math.max(rows, countBits(taken));
      written |= taken;
    });
    this.#eventTime = Math.max(this.#eventTime, latest);
    this.#written += countBits(written);
    this.#late += countBits(late);
    this.#failed += countBits(failed);
    this.#duplicates.add(word, duplicate & ~written);
    this.#decoded.add(word, decoded);
  }

  finish(): Tally {
    const [range, written, deduplicated] = [this.#range, this.#written, this.#duplicates.size];
    const [span, dead] = [range.to - range.from, range.rejected + this.#failed];
    const filtered = range.records - written - dead - deduplicated;
    const absent = span - range.records;
    // Where the counts tell, the offsets need not be kept.
    const sets = this.#sinks
      .filter(({ taken, rows }) => rows > 0 && (taken.size < span || rows > span))
      .map(({ name, taken }) => ({ name, taken }));
    if (filtered > 0 && absent > 0) sets.push({ name: DECODED, taken: this.#decoded });
    if (deduplicated > 0) sets.push({ name: DUPLICATE, taken: this.#duplicates });
    return {
      range,
      outcomes: { ...noOutcomes(), written, dead_lettered: dead, filtered, deduplicated, absent },
      sinkRows: this.#sinks.map(({ name, rows }) => [name, rows]),
      routes: sets.map(({ name, taken }) => [name, taken.encode()]),
      late: this.#late,
      eventTime: Number.isFinite(this.#eventTime) ? this.#eventTime : undefined,
    };
  }
}
