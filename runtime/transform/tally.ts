/** Counts what became of each partition's range, and notes which offsets went where. */
import type { DuckDBConnection } from '@duckdb/node-api';
import { noOutcomes, type Outcomes } from '../model/ledger/rows.ts';
import { DECODED, DUPLICATE, OffsetSet, WORD_BITS } from '../model/ledger/offset-set.ts';
import { internalSql } from './sql/metadata.ts';
import { FAULT, type Routing } from './sql/routing.ts';
import type { Range } from '../buffer/checkpoint-buffer.ts';

export interface Tally {
  range: Range;
  outcomes: Outcomes;
  sinkRows: [sink: string, rows: number][];
  routes: [name: string, offsets: Buffer][];
  late: number;
  eventTime: number | undefined;
}

type Word = [
  slot: number,
  word: number,
  latest: number | null,
  late: number,
  failed: number,
  decoded: number,
  duplicate: number,
  ...taken: number[],
];

type Sums = [slot: number, rows: number, latest: number | null, late: number];

/** An event time after the `horizon`, in milliseconds, is taken for a mistake. */
export async function tally(
  connection: DuckDBConnection,
  routing: Routing,
  ranges: Range[],
  { names, horizon }: { names: string[]; horizon: number },
): Promise<Tally[]> {
  const { relation, sinks, eventTime, late } = routing;
  const offset = internalSql('offset');
  const bits = (condition: string): string =>
    `bit_or(CASE WHEN ${condition} THEN 1::BIGINT << (${offset} % ${WORD_BITS}) ELSE 0 END)::UINTEGER`;
  const time = `epoch_ms(${eventTime})`;
  const latest = `max(CASE WHEN ${FAULT} IS NULL AND ${time} <= ${horizon} THEN ${time} END)::DOUBLE`;
  const countOf = (condition: string): string => `sum((${condition})::INTEGER)::INTEGER`;
  if (await isAllTaken(connection, routing, ranges)) {
    const sums = await connection.runAndReadAll(
      `SELECT ${internalSql('slot')}, count(*)::DOUBLE, ${latest}, ${countOf(late)} FROM ${relation} GROUP BY 1`,
    );
    const bySlot = new Map((sums.getRowsJS() as Sums[]).map((each) => [each[0], each]));
    if (ranges.every(({ slot, records }) => (bySlot.get(slot)?.[1] ?? 0) === records))
      return ranges.map((range) => wholeTally(range, names, bySlot.get(range.slot)));
  }

  const columns = [
    internalSql('slot'),
    `(${offset} // ${WORD_BITS})::DOUBLE`,
    latest,
    ...[late, `${FAULT} IS NOT NULL`].map(countOf),
    ...['true', routing.duplicate, ...sinks.map(({ takes }) => takes)].map(bits),
  ];
  const result = await connection.run(
    `SELECT ${columns.join(', ')} FROM ${relation} GROUP BY 1, 2 ORDER BY 1, 2`,
  );
  const counters = ranges.map((range) => new Counter(range, names));
  for await (const words of result.yieldRows()) {
    for (const word of words as Word[]) counters[word[0]]?.add(word);
  }
  return counters.map((counter) => counter.finish());
}

/** Then no offsets need noting. Where it is not so, the scan soon ends. */
async function isAllTaken(
  connection: DuckDBConnection,
  { relation, sinks }: Routing,
  ranges: Range[],
): Promise<boolean> {
  if (ranges.some(({ from, to, records, rejected }) => rejected > 0 || records < to - from))
    return false;
  const taken = sinks.map(({ takes }) => takes).join(' AND ');
  const left = await connection.runAndReadAll(
    `SELECT 1 FROM ${relation} WHERE (${taken}) IS NOT true LIMIT 1`,
  );
  return left.currentRowCount === 0;
}

function wholeTally(range: Range, sinks: string[], sums: Sums | undefined): Tally {
  const [, written = 0, latest, late = 0] = sums ?? [];
  return {
    ...{ range, late, routes: [], eventTime: latest ?? undefined },
    outcomes: { ...noOutcomes(), written },
    sinkRows: sinks.map((name) => [name, written]),
  };
}

class Counter {
  readonly #range: Range;
  readonly #sinks: { name: string; taken: OffsetSet }[];
  readonly #decoded: OffsetSet;
  readonly #written: OffsetSet;
  readonly #duplicates: OffsetSet;
  #eventTime = -Infinity;
  #late = 0;
  #failed = 0;

  constructor(range: Range, sinks: string[]) {
    this.#range = range;
    this.#sinks = sinks.map((name) => ({ name, taken: new OffsetSet(range.from) }));
    this.#decoded = new OffsetSet(range.from);
    this.#duplicates = new OffsetSet(range.from);
    this.#written = new OffsetSet(range.from);
  }

  add([, word, latest, late, failed, decoded, duplicate, ...taken]: Word): void {
    this.#eventTime = Math.max(this.#eventTime, latest ?? -Infinity);
    this.#late += late;
    this.#failed += failed;
    this.#duplicates.add(word, duplicate);
    this.#decoded.add(word, decoded);
    this.#written.add(
      word,
      taken.reduce((any, bits) => any | bits),
    );
    this.#sinks.forEach((sink, index) => sink.taken.add(word, taken[index] ?? 0));
  }

  finish(): Tally {
    const range = this.#range;
    const [span, written, dead] = [
      range.to - range.from,
      this.#written.size,
      range.rejected + this.#failed,
    ];
    const deduplicated = this.#duplicates.size;
    const [filtered, absent] = [
      range.records - written - dead - deduplicated,
      span - range.records,
    ];
    // Where the counts tell, the offsets need not be kept.
    const sets = this.#sinks.filter(({ taken }) => taken.size > 0 && taken.size < span);
    if (filtered > 0 && absent > 0) sets.push({ name: DECODED, taken: this.#decoded });
    if (deduplicated > 0) sets.push({ name: DUPLICATE, taken: this.#duplicates });
    return {
      range,
      outcomes: { ...noOutcomes(), written, dead_lettered: dead, filtered, deduplicated, absent },
      sinkRows: this.#sinks.map(({ name, taken }) => [name, taken.size]),
      routes: sets.map(({ name, taken }) => [name, taken.encode()]),
      late: this.#late,
      eventTime: Number.isFinite(this.#eventTime) ? this.#eventTime : undefined,
    };
  }
}
