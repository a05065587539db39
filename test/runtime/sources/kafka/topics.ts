import { randomUUID } from 'node:crypto';
import kafkajs, { type Message, type Producer, type RecordMetadata } from 'kafkajs';
import { vi } from 'vitest';
import { stopIdlePolling } from '../../../../runtime/kafka/kafkajs-internals.ts';

/** A bare value goes to partition 0, and a null is a tombstone. */
export type TestMessage = string | null | Message;

export type Topics = Awaited<ReturnType<typeof connectTopics>>;

const PATIENCE = { timeout: 30_000, interval: 25 };

/** Prepares topics on a lab broker through kafkajs's own admin client and producer. */
export async function connectTopics(bootstrapServers: string[]) {
  stopIdlePolling();
  const client = new kafkajs.Kafka({
    brokers: bootstrapServers,
    logLevel: kafkajs.logLevel.NOTHING,
    connectionTimeout: 10_000,
    retry: { initialRetryTime: 25, maxRetryTime: 1000, retries: 20 },
  });
  const admin = client.admin();
  await admin.connect();

  async function withProducer(work: (producer: Producer) => Promise<unknown>) {
    // A new one each time, since kafkajs fails for good on a topic that it saw deleted.
    const producer = await connectProducer();
    await work(producer).finally(() => producer.disconnect());
  }

  async function connectProducer(transactionalId?: string) {
    const producer = client.producer({
      allowAutoTopicCreation: false,
      createPartitioner: kafkajs.Partitioners.DefaultPartitioner,
      ...(transactionalId && { transactionalId, idempotent: true, maxInFlightRequests: 1 }),
    });
    await producer.connect();
    return producer;
  }

  /** A client of its own, for the same reason as the producer's. */
  async function offsets(topic: string) {
    const fresh = client.admin();
    await fresh.connect();
    return fresh.fetchTopicOffsets(topic).finally(() => fresh.disconnect());
  }

  async function untilReady(topic: string, partitions: number) {
    await vi.waitFor(async () => {
      const ready = (await offsets(topic)).length;
      if (ready !== partitions) throw new Error(`${topic} has ${ready} partitions`);
    }, PATIENCE);
  }

  /** Kafka answers a commit or an abort before it writes the marker, which takes an offset. */
  async function untilSettled(topic: string, sent: RecordMetadata[]) {
    await vi.waitUntil(async () => {
      // kafkajs's `high` is the last stable offset.
      const stable = new Map((await offsets(topic)).map((each) => [each.partition, each.high]));
      return sent.every((each) => Number(stable.get(each.partition)) > Number(each.baseOffset));
    }, PATIENCE);
  }

  const openProducers = new Set<Producer>();

  return {
    admin,
    offsets,

    /** Returns the topic's name, which is a new one unless it is given. */
    async create({
      topic = `topic-${randomUUID()}`,
      partitions = 1,
      config = {},
    }: { topic?: string; partitions?: number; config?: Record<string, string | number> } = {}) {
      const configEntries = Object.entries(config).map(([name, value]) => ({
        name,
        value: String(value),
      }));
      const topics = [{ topic, numPartitions: partitions, configEntries }];
      await admin.createTopics({ topics, waitForLeaders: false, timeout: 30_000 });
      await untilReady(topic, partitions);
      return topic;
    },

    async remove(topic: string) {
      await admin.deleteTopics({ topics: [topic] });
      await vi.waitUntil(async () => !(await admin.listTopics()).includes(topic), PATIENCE);
    },

    async growTo(topic: string, partitions: number) {
      await admin.createPartitions({ topicPartitions: [{ topic, count: partitions }] });
      await untilReady(topic, partitions);
    },

    /** Each list of messages is one request, and so one batch in each partition. */
    produce: (topic: string, ...batches: TestMessage[][]) =>
      withProducer(async (producer) => {
        for (const batch of batches) await producer.send({ topic, messages: batch.map(toMessage) });
      }),

    /** Sends the messages in a transaction that stays open until it is committed or aborted. */
    async beginTransaction(topic: string, messages: TestMessage[]) {
      const producer = await connectProducer(randomUUID());
      openProducers.add(producer);
      const transaction = await producer.transaction();
      const sent = await transaction.send({ topic, messages: messages.map(toMessage) });
      return {
        commit: () => transaction.commit().then(() => untilSettled(topic, sent)),
        abort: () => transaction.abort().then(() => untilSettled(topic, sent)),
      };
    },

    /** Removes the records below `offset`, as retention would. */
    async deleteRecords(topic: string, offset: number, partition = 0) {
      const fresh = client.admin();
      await fresh.connect();
      const partitions = [{ partition, offset: String(offset) }];
      await fresh
        .fetchTopicOffsets(topic) // loads the metadata that the next call assumes
        .then(() => fresh.deleteTopicRecords({ topic, partitions }))
        .finally(() => fresh.disconnect());
    },

    async close() {
      await Promise.all([admin, ...openProducers].map((each) => each.disconnect()));
    },
  };
}

function toMessage(message: TestMessage): Message {
  return typeof message === 'string' || message === null
    ? { partition: 0, value: message }
    : message;
}

/** `numbered(3, 10)` is ['10', '11', '12']. */
export function numbered(count: number, first = 0) {
  return Array.from({ length: count }, (_, index) => String(first + index));
}
