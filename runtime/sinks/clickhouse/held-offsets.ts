/** The source offsets that a ClickHouse table's rows say they came from. */
import { quoteString } from '../../../iceberg/parquet/sql.ts';
import type { OffsetRange } from '../../model/ledger/offset-ranges.ts';
import { WORD_BITS } from '../../model/ledger/offset-set.ts';
import { partitionKey } from '../../model/source.ts';
import { aliasOf } from '../../sources/open.ts';
import type { Taken } from '../audit/ledger-rows.ts';
import { type Inspection, rowsOf } from '../audit/ledger-view.ts';
import { metadataTest } from '../metadata-columns.ts';
import type { Server } from './server.ts';
import type { DescribedTable } from './table.ts';
import { quoteName } from './types.ts';

const WORDS = 'held_words';
const WINDOW_WORDS = 2 ** 16;
const FULL_WORD = 2 ** WORD_BITS - 1;
/** Types that hold the value as it is. */
const INTEGER = /^(\w+\()*U?Int\d+\)*$/;
const TEXT = /^(\w+\()*(String|Enum\d+\(.*)\)*$/;

export interface OffsetColumns {
  topic: string | undefined;
  partition: string | undefined;
  offset: string;
  /** Those that it takes to tell this source's records apart. */
  needed: string[];
}

export interface Missing extends Taken {
  /** Whether they may be among rows from before the table had columns for offsets. */
  mayBeBlank: boolean;
}

type Word = [topic: string, partition: number, word: string, bits: number, blanks: string];

/** The table's columns that the spec computes as just `_topic`, `_partition` and `_offset`. */
export function offsetColumnsOf(
  inspection: Inspection,
  index: number,
  { columns }: DescribedTable,
): OffsetColumns | undefined {
  const { spec } = inspection.pipeline;
  const holds = metadataTest(spec, spec.sinks[index]);
  const find = (value: string, fits: RegExp): string | undefined =>
    columns.find(
      ({ name, type, kind }) =>
        holds(name, value) && fits.test(type) && ['', 'DEFAULT'].includes(kind),
    )?.name;
  const [topic, partition, offset] = [
    find('_topic', TEXT),
    find('_partition', INTEGER),
    find('_offset', INTEGER),
  ];
  const read = inspection.state.partitions();
  const needed = [
    offset,
    ...(read.some((each) => each.partition > 0) ? [partition] : []),
    ...(new Set(read.map((each) => topicOf(inspection, each.topic))).size > 1 ? [topic] : []),
  ];
  return offset !== undefined && needed.every((name) => name !== undefined)
    ? { topic, partition, offset, needed }
    : undefined;
}

/** As `_topic` gave it. */
function topicOf({ pipeline }: Inspection, topic: string): string {
  return aliasOf(topic, pipeline.spec.source.kafka.topics);
}

/** A bit for each offset, kept in DuckDB, which spills to disk. */
export class HeldOffsets {
  isEmpty = true;
  #hasBlanks = false;
  /** The partitions of which an offset has been found, so that the columns were there by then. */
  readonly #begun = new Set<string>();
  readonly #inspection: Inspection;
  readonly #columns: OffsetColumns;
  #window = { key: '', words: new Map<number, number>() };

  private constructor(inspection: Inspection, columns: OffsetColumns) {
    this.#inspection = inspection;
    this.#columns = columns;
  }

  static async read(
    inspection: Inspection,
    { server, table, columns }: { server: Server; table: string; columns: OffsetColumns },
  ): Promise<HeldOffsets> {
    const { connection } = inspection;
    const held = new HeldOffsets(inspection, columns);
    await connection.run(
      `CREATE OR REPLACE TABLE ${WORDS} (topic VARCHAR, "partition" INTEGER, word DOUBLE, bits DOUBLE)`,
    );
    const appender = await connection.createAppender(WORDS);
    const query = wordsQuery(table, columns);
    try {
      await server.run(`read the offsets in ${table}`, async (client) => {
        const result = await client.query({ query, format: 'JSONCompactEachRow' });
        for await (const rows of result.stream()) {
          for (const row of rows) {
            const [topic, partition, word, bits, blanks] = row.json<Word>();
            held.isEmpty = false;
            held.#hasBlanks ||= Number(blanks) > 0;
            appender.appendVarchar(topic);
            appender.appendInteger(partition);
            appender.appendDouble(Number(word));
            appender.appendDouble(bits);
            appender.endRow();
          }
        }
      });
    } finally {
      appender.closeSync();
    }
    await connection.run(`CREATE OR REPLACE TABLE ${WORDS} AS FROM ${WORDS} ORDER BY ALL`);
    return held;
  }

  /** What the table lacks of them. Each partition's offsets must be asked for in order. */
  async *missingOf(taken: Taken): AsyncGenerator<Missing> {
    const spare = taken.to - taken.from - taken.count;
    const mayBeBlank = (): boolean => this.#hasBlanks && !this.#begun.has(partitionKey(taken));
    const whole = { ...taken, count: -spare, mayBeBlank: mayBeBlank() };
    for await (const gap of this.#gapsIn(taken)) {
      const count = gap.to - gap.from;
      whole.count += count;
      if (spare === 0) yield { ...gap, count, mayBeBlank: mayBeBlank() };
    }
    if (spare > 0 && whole.count > 0) yield whole;
  }

  async *#gapsIn(range: OffsetRange): AsyncGenerator<OffsetRange> {
    let gap: number | undefined;
    for (let offset = range.from; offset < range.to;) {
      const word = Math.floor(offset / WORD_BITS);
      const bits = (await this.#windowOf(range, word)).get(word) ?? 0;
      const end = Math.min(range.to, (word + 1) * WORD_BITS);
      for (; offset < end; offset = bits === FULL_WORD || bits === 0 ? end : offset + 1) {
        const isHeld = ((bits >>> (offset % WORD_BITS)) & 1) === 1;
        if (isHeld && gap !== undefined) yield { ...range, from: gap, to: offset };
        if (isHeld && (offset > 0 || bits === FULL_WORD)) this.#begun.add(partitionKey(range));
        gap = isHeld ? undefined : (gap ?? offset);
      }
    }
    if (gap !== undefined) yield { ...range, from: gap };
  }

  async #windowOf({ topic, partition }: OffsetRange, word: number): Promise<Map<number, number>> {
    const first = word - (word % WINDOW_WORDS);
    const key = `${first} ${partition} ${topic}`;
    if (this.#window.key === key) return this.#window.words;
    const name = this.#columns.topic === undefined ? '' : topicOf(this.#inspection, topic);
    const rows = await rowsOf<{ word: number; bits: number }>(
      this.#inspection,
      `SELECT word, bits FROM ${WORDS} WHERE topic = ${quoteString(name)} AND "partition" = ${partition}
         AND word >= ${first} AND word < ${first + WINDOW_WORDS}`,
    );
    this.#window = { key, words: new Map(rows.map((row) => [row.word, row.bits])) };
    return this.#window.words;
  }
}

/** Rows from before a column was added have its default there: null, or else '' or 0. */
function wordsQuery(table: string, columns: OffsetColumns): string {
  const valueOf = (name: string | undefined, otherwise: string): string =>
    name === undefined ? otherwise : quoteName(name);
  const [topic, partition] = [valueOf(columns.topic, "''"), valueOf(columns.partition, '0')];
  const offset = quoteName(columns.offset);
  const isNull = `isNull(${offset}) OR isNull(${partition})${columns.topic === undefined ? '' : ` OR ifNull(toString(${topic}), '') = ''`}`;
  const zeros = `countIf(ifNull(${offset}, 1) = 0 AND toTypeName(${offset}) NOT LIKE '%Nullable%')`;
  return `SELECT ifNull(toString(${topic}), ''), toInt32(ifNull(${partition}, -1)), intDiv(toInt64(ifNull(${offset}, 0)), ${WORD_BITS}),
      toUInt32(groupBitOr(if(isNull(${offset}), 0, bitShiftLeft(toUInt32(1), toUInt8(ifNull(${offset}, 0) % ${WORD_BITS}))))),
      countIf(${isNull}) + if(${zeros} > 1, ${zeros}, 0)
    FROM ${table} GROUP BY 1, 2, 3`;
}
