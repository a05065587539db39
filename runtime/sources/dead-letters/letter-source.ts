/** A pipeline's pending dead letters, as a source that ends. */
import { quoteString } from '../../../iceberg/parquet/sql.ts';
import { putHeaders } from '../../kafka/record-parts.ts';
import { ByteBuffer } from '../../model/byte-buffer.ts';
import {
  type Cursor,
  LETTERS_SOURCE_ID,
  nullSlices,
  partitionKey,
  type RecordBatch,
  type Slices,
  type Source,
  type SourceEvent,
  type TopicPartition,
} from '../../model/source.ts';
import { findLetters, LETTERS, type LetterTables } from './pending.ts';

const BATCH_BYTES = 4 * 2 ** 20;

type Bytes = Uint8Array | null;
type Row = [
  offset: number,
  timestamp: number,
  key: Bytes,
  value: Bytes,
  headers: { key: string; value: Bytes }[] | null,
];

interface LetterRange extends TopicPartition {
  first: number;
  end: number;
}

/** Every partition with a letter is taken, so that what an earlier replay decided is published. */
export async function openLetters(tables: LetterTables): Promise<Source> {
  await findLetters(tables);
  const result = await tables.connection.runAndReadAll(
    `SELECT retry_topic AS topic, "partition", min("offset")::DOUBLE AS first, (max("offset") + 1)::DOUBLE AS "end"
     FROM ${LETTERS} GROUP BY 1, 2 ORDER BY 1, 2`,
  );
  return new LetterSource(tables, result.getRowObjectsJS() as unknown as LetterRange[]);
}

class LetterSource implements Source {
  readonly #tables: LetterTables;
  readonly #ranges: Map<string, LetterRange>;
  readonly #starts = new Map<string, number>();
  #isAnnounced = false;
  #batches: AsyncGenerator<RecordBatch> | undefined;

  constructor(tables: LetterTables, ranges: LetterRange[]) {
    this.#tables = tables;
    this.#ranges = new Map(ranges.map((range) => [partitionKey(range), range]));
  }

  partitions(): Promise<TopicPartition[]> {
    return Promise.resolve(
      [...this.#ranges.values()].map(({ topic, partition }) => ({ topic, partition })),
    );
  }

  locate(partition: TopicPartition): Promise<Cursor> {
    const offset = this.#ranges.get(partitionKey(partition))?.first ?? 0;
    return Promise.resolve({ offset, sourceId: LETTERS_SOURCE_ID });
  }

  seek(partition: TopicPartition, { offset }: Cursor): Promise<void> {
    this.#starts.set(partitionKey(partition), offset);
    this.#batches = undefined;
    return Promise.resolve();
  }

  async poll(): Promise<SourceEvent> {
    if (!this.#isAnnounced) {
      this.#isAnnounced = true;
      return { kind: 'assigned', partitions: await this.partitions() };
    }
    const next = await (this.#batches ??= this.#read()).next();
    return next.done ? { kind: 'end' } : { kind: 'records', batches: [next.value] };
  }

  acknowledge(): Promise<void> {
    return Promise.resolve();
  }

  endOffset(partition: TopicPartition): number | undefined {
    return this.#ranges.get(partitionKey(partition))?.end;
  }

  problem(): undefined {
    return undefined;
  }

  close(): Promise<void> {
    return Promise.resolve();
  }

  async *#read(): AsyncGenerator<RecordBatch> {
    for (const [key, { topic, partition, end }] of this.#ranges) {
      let from = this.#starts.get(key) ?? end;
      if (from >= end) continue;
      const result = await this.#tables.connection.stream(
        `SELECT "offset"::DOUBLE, coalesce(epoch_ms("timestamp"), -1)::DOUBLE, key, value, headers FROM ${LETTERS}
         WHERE retry_topic = ${quoteString(topic)} AND "partition" = ${partition} AND "offset" >= ${from} ORDER BY 1`,
      );
      for await (const chunk of result.yieldRowsJs()) {
        for (const rows = chunk as Row[]; rows.length > 0;) {
          const batch = { topic, partition, from, ...takeBatch(rows) };
          from = batch.to;
          yield batch;
        }
      }
    }
  }
}

/** Removes the rows that it takes. */
function takeBatch(rows: Row[]): Omit<RecordBatch, keyof TopicPartition | 'from'> {
  const slices = (): Slices => nullSlices(rows.length);
  const [keys, values, headers] = [slices(), slices(), slices()];
  const out = new ByteBuffer();
  let count = 0;
  const put = ({ starts, lengths }: Slices, write: () => void): void => {
    const start = (starts[count] = out.length);
    write();
    lengths[count] = out.length - start;
  };
  for (const [, , key, value, entries] of rows) {
    if (key) put(keys, () => out.putBytes(key));
    if (value) put(values, () => out.putBytes(value));
    put(headers, () =>
      putHeaders(
        out,
        (entries ?? []).map((each) => [Buffer.from(each.key), each.value]),
      ),
    );
    count++;
    if (out.length >= BATCH_BYTES) break;
  }
  const taken = rows.splice(0, count);
  const column = (index: 0 | 1): Float64Array => Float64Array.from(taken, (row) => row[index]);
  return {
    ...{ to: (taken.at(-1)?.[0] ?? 0) + 1, count, bytes: out.contents() },
    ...{ offsets: column(0), timestamps: column(1), keys, values, headers },
  };
}
