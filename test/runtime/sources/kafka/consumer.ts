import { randomUUID } from 'node:crypto';
import { pino } from 'pino';
import { expect, onTestFinished } from 'vitest';
import { readHeaders } from '../../../../runtime/model/headers.ts';
import {
  openKafkaSource,
  type KafkaSourceOptions,
} from '../../../../runtime/sources/kafka/kafka-source.ts';
import {
  partitionKey,
  type Cursor,
  type RecordBatch,
  type Slices,
  type Source,
  type SourceEvent,
  type StartPoint,
  type TopicPartition,
} from '../../../../runtime/model/source.ts';

export type Row = ReturnType<typeof rowsOf>[number];

export function rowsOf(batch: RecordBatch) {
  const { topic, partition, bytes, headers } = batch;
  const text = ({ starts, lengths }: Slices, row: number) =>
    lengths[row] === -1 ? null : bytes.toString('latin1', starts[row], starts[row] + lengths[row]);
  return Array.from({ length: batch.count }, (_, row) => ({
    topic,
    partition,
    offset: batch.offsets[row],
    timestamp: batch.timestamps[row],
    key: text(batch.keys, row),
    value: text(batch.values, row),
    headers: readHeaders(bytes, headers.starts[row], headers.lengths[row]).map(([name, value]) => [
      name,
      value?.toString('latin1') ?? null,
    ]),
  }));
}

export type Options = Partial<KafkaSourceOptions>;

/** Opens a source that is closed when the test ends. */
export async function openSource(bootstrapServers: string[], options: Options) {
  const source = await openKafkaSource({
    connection: { bootstrapServers, clientId: 'test' },
    groupId: randomUUID(),
    sessionTimeoutMs: 10_000,
    rebalanceTimeoutMs: 30_000,
    discoveryIntervalMs: 200,
    untilCaughtUp: false,
    log: pino({ level: 'silent' }),
    ...options,
  });
  onTestFinished(() => source.close());
  return source;
}

/** Drives a source as a pipeline would, and checks that no offset is skipped or repeated. */
export class Consumer {
  readonly source: Source;
  readonly rows: Row[] = [];
  /** Every event but `records` and `idle`. */
  readonly events: SourceEvent[] = [];
  /** Members of one group share these, as pods share a ledger. */
  readonly cursors: Map<string, Cursor>;
  readonly #start: StartPoint;
  assigned: TopicPartition[] = [];

  constructor(source: Source, start: StartPoint = 'earliest', cursors = new Map<string, Cursor>()) {
    this.source = source;
    this.cursors = cursors;
    this.#start = start;
  }

  get values() {
    return this.rows.map((row) => row.value);
  }

  get kinds() {
    return this.events.map((event) => event.kind);
  }

  position(partition: TopicPartition) {
    return this.cursors.get(partitionKey(partition))?.offset;
  }

  async step() {
    const event = await this.source.poll();
    if (event.kind !== 'records' && event.kind !== 'idle') this.events.push(event);
    if (event.kind === 'assigned') await this.#take(event.partitions);
    if (event.kind === 'revoking') this.assigned = [];
    if (event.kind === 'lost') this.#advance(event);
    for (const batch of event.kind === 'records' ? event.batches : []) {
      this.#advance(batch);
      this.rows.push(...rowsOf(batch));
    }
    return event;
  }

  async until(done: () => unknown) {
    const deadline = Date.now() + 60_000;
    while (!done()) {
      if (Date.now() > deadline) {
        const positions = JSON.stringify([...this.cursors]);
        throw new Error(`Timed out at ${positions}; problem: ${this.source.problem()}`);
      }
      await this.step();
    }
    return this;
  }

  untilRows(count: number) {
    return this.until(() => this.rows.length >= count);
  }

  untilEvent(kind: SourceEvent['kind']) {
    const seen = this.events.length;
    return this.until(() => this.kinds.includes(kind, seen));
  }

  async #take(partitions: TopicPartition[]) {
    for (const partition of partitions) {
      const key = partitionKey(partition);
      const cursor = this.cursors.get(key) ?? (await this.source.locate(partition, this.#start));
      this.cursors.set(key, cursor);
      await this.source.seek(partition, cursor);
    }
    this.assigned = partitions;
  }

  #advance(
    range: TopicPartition & Pick<RecordBatch, 'from' | 'to' | 'leaderEpoch' | 'leaderEpochStart'>,
  ) {
    const cursor = this.cursors.get(partitionKey(range))!;
    expect(range.from).toBe(cursor.offset);
    expect(range.to).toBeGreaterThan(range.from);
    const { to: offset, leaderEpoch, leaderEpochStart } = range;
    this.cursors.set(partitionKey(range), { ...cursor, offset, leaderEpoch, leaderEpochStart });
  }
}

export function failure(reason: string, message: string | RegExp) {
  const text =
    typeof message === 'string' ? expect.stringContaining(message) : expect.stringMatching(message);
  return { name: 'PipelineError', reason, message: text };
}
