import { createHash } from 'node:crypto';
import pLimit from 'p-limit';
import type { Logger } from 'pino';
import { withWorkspace } from '../../../iceberg/parquet/workspace.ts';
import { groupOf, type SourceOptions } from '../../config/options.ts';
import { kafkaConnection } from '../../kafka/settings.ts';
import { positionOf } from '../../model/ledger/sink-position.ts';
import type { Stamp } from '../../model/ledger/stamp.ts';
import type { SinkSchema } from '../../model/rows.ts';
import { partitionKey, type TopicPartition } from '../../model/source.ts';
import type { AdoptedPartition, CheckpointBatch, PreparedCommit, RowBatch, Sink } from '../sink.ts';
import type { SpecOf } from '../specs.ts';
import { Destination } from './destination.ts';
import { asSinkFailure } from './failures.ts';
import { encodeMarks, marksKey } from './marks.ts';
import { messagesOf, namesOps } from './messages.ts';
import { TransactionalProducer } from './transactional-producer.ts';

const CONCURRENT_TRANSACTIONS = 32;

/** Sends each record once, as far as read_committed consumers can tell. */
export class KafkaSink implements Sink {
  readonly indexes: number[];
  readonly #destination: Destination;
  readonly #name: string;
  readonly #log: Logger;
  readonly #groupId: string;
  readonly #isFromKafka: boolean;
  readonly #hasSourceTopics: boolean;
  readonly #namesOps: boolean;
  #producers = new Map<string, TransactionalProducer>();

  constructor({ resources, pipeline, input, letters, log }: SourceOptions, spec: SpecOf<'kafka'>) {
    const { index } = spec;
    const name = (this.#name = spec.sink.name);
    this.indexes = [index];
    this.#namesOps = namesOps(pipeline.spec, spec);
    const connection = kafkaConnection(resources, pipeline, index);
    this.#destination = new Destination(connection, { ...spec, name }, { log, mayCreate: true });
    this.#log = log;
    this.#groupId = `${groupOf(pipeline)}.sink.${name}`;
    this.#isFromKafka = input === undefined && !letters;
    this.#hasSourceTopics = !spec.cluster && this.#isFromKafka;
  }

  connect(): Promise<void> {
    return this.#forEach([], () => Promise.resolve());
  }

  /** At once, since that also aborts what a dead owner left open, which holds up consumers. */
  async adopt(places: AdoptedPartition[], stamp: Stamp): Promise<void> {
    await this.#verify();
    this.#destination.guard.adopt(places, stamp);
    this.#producers = new Map(
      places.map((place) => [partitionKey(place), this.#producerOf(place, stamp)]),
    );
    return this.#forEach([...this.#producers.values()], (producer) => producer.open());
  }

  schemaOf(): Promise<SinkSchema> {
    return Promise.resolve({ columns: undefined });
  }

  async write(batch: RowBatch): Promise<void> {
    const query = batch.rows.find(({ sink }) => this.indexes.includes(sink))?.query;
    if (!query) return;
    const result = await withWorkspace(batch, (workspace) => workspace.run(query));
    if (result.rowCount === 0) return;
    await this.#forEach([...messagesOf(result, this.#namesOps)], async ([slot, messages]) => {
      const range = batch.ranges[slot];
      if (range) await this.#find(range).send(messages, range);
    });
  }

  /** Its transactions are committed already, so the ledger only notes them. */
  async prepare(batch: CheckpointBatch): Promise<PreparedCommit> {
    const { guard } = this.#destination;
    const taken = guard.takenOf(batch);
    if (taken.length > 0) await this.#verify();
    for (const row of taken) {
      const marks = this.#find(row).marksOf(row.fromOffset, row.to.offset);
      const encoded = encodeMarks({ ...guard.record(row, marks.at(-1)), marks });
      row.routes = [...(row.routes ?? []), [marksKey(this.#name), encoded]];
    }
    return {};
  }

  close(): Promise<void> {
    this.#destination.close();
    return Promise.resolve();
  }

  /** @throws TargetChanged */
  #verify(): Promise<void> {
    this.#destination.markStale();
    return this.connect();
  }

  /** A broker takes offsets only for topics that it has, so otherwise the sink's own stands in. */
  #producerOf(place: AdoptedPartition, stamp: Stamp): TransactionalProducer {
    const { topic, partition } = place;
    const name = this.#isFromKafka
      ? topic
      : createHash('sha256').update(topic).digest('hex').slice(0, 12);
    const transactionalId = `${this.#groupId}.${name}.${partition}`;
    const anchor = this.#hasSourceTopics
      ? { groupId: this.#groupId, topic, partition }
      : { groupId: transactionalId, topic: this.#destination.topic, partition: 0 };
    const known = this.#destination.guard.ownPosition(positionOf(place.sinks, this.#name));
    const isCurrent = known?.epoch === place.epoch && known.replay === stamp.replay;
    const mark = isCurrent ? known.mark : undefined;
    return new TransactionalProducer(this.#destination, {
      transactionalId,
      anchor,
      stamp,
      place,
      mark,
      log: this.#log,
    });
  }

  #find(partition: TopicPartition): TransactionalProducer {
    const producer = this.#producers.get(partitionKey(partition));
    if (!producer) throw new RangeError(`${partitionKey(partition)} was not adopted`);
    return producer;
  }

  /** All end before a failure is thrown, so that a second attempt meets none of the first. */
  async #forEach<T>(items: T[], work: (item: T) => Promise<unknown>): Promise<void> {
    const limit = pLimit(CONCURRENT_TRANSACTIONS);
    try {
      await this.#destination.refreshIfStale();
      const running = items.map((item) => limit(work, item));
      await Promise.allSettled(running);
      await Promise.all(running);
    } catch (error) {
      this.#destination.markStale();
      asSinkFailure(error);
    }
  }
}
