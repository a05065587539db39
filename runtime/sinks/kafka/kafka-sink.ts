import { createHash } from 'node:crypto';
import pLimit from 'p-limit';
import type { Logger } from 'pino';
import type { KafkaSinkSpec } from '../../../crds/pipeline-sinks.ts';
import type { Workspace } from '../../../iceberg/parquet/workspace.ts';
import { kafkaConnection } from '../../kafka/settings.ts';
import { groupOf, type SourceOptions } from '../../sources/open.ts';
import { positionOf, type SinkPosition } from '../../model/ledger/sink-position.ts';
import type { Stamp } from '../../model/ledger/stamp.ts';
import { partitionKey, type TopicPartition } from '../../model/source.ts';
import type { DeliveredRange, Delivery, LiveSink, Place, Receipt } from '../sink.ts';
import { Destination } from './destination.ts';
import { asSinkFailure } from './failures.ts';
import { encodeMarks } from './marks.ts';
import type { Message } from '../../kafka/batch-writer.ts';
import { Transactor } from './transactional-producer.ts';

const CONCURRENT_TRANSACTIONS = 32;

type Blob = { bytes: Uint8Array } | null;
type Headers = { items: { entries: { key: string; value: Blob } }[] } | null;
type Row = [slot: number, offset: bigint, key: Blob, headers: Headers, value: Blob];

/** Sends each record once, as far as read_committed consumers can tell. */
export class KafkaSink implements LiveSink {
  readonly #destination: Destination;
  readonly #name: string;
  readonly #log: Logger;
  readonly #groupId: string;
  readonly #isFromKafka: boolean;
  readonly #hasSourceTopics: boolean;
  #transactors = new Map<string, Transactor>();

  constructor(
    { resources, pipeline, input, letters, log }: SourceOptions,
    index: number,
    spec: KafkaSinkSpec,
  ) {
    const name = (this.#name = pipeline.spec.sinks[index]?.name ?? '');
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
  async adopt(places: Place[], stamp: Stamp): Promise<void> {
    await this.verify();
    this.#destination.guard.adopt(places, stamp);
    this.#transactors = new Map(
      places.map((place) => [partitionKey(place), this.#transactorOf(place, stamp)]),
    );
    return this.#forEach([...this.#transactors.values()], (transactor) => transactor.open());
  }

  async deliver(workspace: Workspace, { partitions, query }: Delivery): Promise<void> {
    const piles = partitions.map((partition) => ({ partition, messages: [] as Message[] }));
    for (const row of (await workspace.rows(query)) as unknown as Row[])
      piles[row[0]]?.messages.push(messageOf(row));
    const filled = piles.filter(({ messages }) => messages.length > 0);
    if (filled.length === 0) return;
    await this.#forEach(filled, ({ partition, messages }) =>
      this.#find(partition).send(messages, partition),
    );
  }

  verify(): Promise<void> {
    this.#destination.doubt();
    return this.connect();
  }

  receiptOf(range: DeliveredRange, before: SinkPosition | undefined): Receipt {
    const marks = this.#find(range).marksOf(range);
    const position = {
      ...this.#destination.guard.positionAfter(range, before),
      mark: marks.at(-1),
    };
    return { position, marks: encodeMarks({ ...position, marks }) };
  }

  close(): Promise<void> {
    this.#destination.close();
    return Promise.resolve();
  }

  /** A broker takes offsets only for topics that it has, so otherwise the sink's own stands in. */
  #transactorOf(place: Place, stamp: Stamp): Transactor {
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
    return new Transactor(this.#destination, {
      transactionalId,
      anchor,
      stamp,
      place,
      mark,
      log: this.#log,
    });
  }

  #find(partition: TopicPartition): Transactor {
    const transactor = this.#transactors.get(partitionKey(partition));
    if (!transactor) throw new RangeError(`${partitionKey(partition)} was not adopted`);
    return transactor;
  }

  /** All end before a failure is thrown, so that a second attempt meets none of the first. */
  async #forEach<T>(items: T[], work: (item: T) => Promise<unknown>): Promise<void> {
    const limit = pLimit(CONCURRENT_TRANSACTIONS);
    try {
      await this.#destination.look();
      const running = items.map((item) => limit(work, item));
      await Promise.allSettled(running);
      await Promise.all(running);
    } catch (error) {
      this.#destination.doubt();
      asSinkFailure(error);
    }
  }
}

function messageOf([, offset, key, headers, value]: Row): Message {
  return {
    offset: Number(offset),
    key: key?.bytes ?? null,
    value: value?.bytes ?? null,
    headers:
      headers?.items.map(({ entries }) => [
        Buffer.from(entries.key),
        entries.value?.bytes ?? null,
      ]) ?? [],
  };
}
