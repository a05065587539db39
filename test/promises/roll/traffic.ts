/** Fills a topic, and keeps the model of what must land. */
import { setTimeout as sleep } from 'node:timers/promises';
import kafkajs from 'kafkajs';
import { eventually } from '../../support/eventually.ts';

const PARTITIONS = 6;
/** A multiple of the partitions, so that an account's records stay in one. */
const ACCOUNTS = 5 * PARTITIONS;
const BATCH = 2 * PARTITIONS;
const PAUSE_MS = 200;

export type Traffic = Awaited<ReturnType<typeof openTraffic>>;

export async function openTraffic(brokers: string[], topic: string) {
  const client = new kafkajs.Kafka({
    brokers,
    logLevel: kafkajs.logLevel.NOTHING,
    connectionTimeout: 10_000,
    retry: { retries: 20, maxRetryTime: 1000 },
  });
  const admin = client.admin();
  await admin.connect();
  await admin.createTopics({
    topics: [{ topic, numPartitions: PARTITIONS }],
    waitForLeaders: false,
    timeout: 30_000,
  });
  await eventually(() => admin.fetchTopicOffsets(topic));
  await admin.disconnect();
  // With no retry, a record cannot be in the topic more often than in the model.
  const producer = client.producer({
    createPartitioner: kafkajs.Partitioners.DefaultPartitioner,
    retry: { retries: 0 },
  });
  await producer.connect();

  const model = { rows: [], broken: [], repeats: 0 };
  const messageOf = (row) => ({ partition: row.id % PARTITIONS, value: JSON.stringify(row) });
  let sending: Promise<unknown> = Promise.resolve();
  const send = (messages) => (sending = sending.then(() => producer.send({ topic, messages })));
  let isFlowing = false;

  /** New rows for every partition, and one record that is no JSON. */
  function sendBatch() {
    const rows = Array.from({ length: BATCH }, (_, index) => {
      const id = model.rows.length + index;
      return { id, account: id % ACCOUNTS, copy: 'first' };
    });
    const broken = {
      partition: model.broken.length % PARTITIONS,
      value: `broken ${model.broken.length}`,
    };
    model.rows.push(...rows);
    model.broken.push(broken.value);
    return send([...rows.map(messageOf), broken]);
  }

  return {
    model,
    sendBatch,

    /** Sends every id again, so that each stored key is needed by whoever now owns its partition. */
    repeatAll() {
      model.repeats += model.rows.length;
      return send(model.rows.map((row) => messageOf({ ...row, copy: 'repeat' })));
    },

    /** Sends batches for as long as the work lasts. */
    async during(work: () => Promise<void>) {
      isFlowing = true;
      const flow = async () => {
        while (isFlowing) await Promise.all([sendBatch(), sleep(PAUSE_MS)]);
      };
      await Promise.all([flow(), work().finally(() => (isFlowing = false))]);
    },

    close: () => producer.disconnect(),
  };
}
