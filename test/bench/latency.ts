import { setTimeout as sleep } from 'node:timers/promises';
import kafkajs from 'kafkajs';

const WARM_UP = 20;
const MESSAGES = 200;
const PAUSE_MS = 47;

/** Milliseconds from a send to its arrival at a read_committed consumer, by way of the Kafka sink. */
export async function benchLatency(stage) {
  for (const topic of ['before', 'after']) await stage.fill(topic, []);
  const client = new kafkajs.Kafka({ brokers: [stage.broker], logLevel: kafkajs.logLevel.NOTHING });
  const [producer, consumer] = [
    client.producer(),
    client.consumer({ groupId: 'latency', readUncommitted: false }),
  ];
  await Promise.all([producer.connect(), consumer.connect()]);
  await consumer.subscribe({ topic: 'after', fromBeginning: true });
  const delays = [];
  await consumer.run({
    eachMessage: async ({ message }) =>
      void delays.push(Date.now() - JSON.parse(String(message.value)).at),
  });
  const { child, exited } = await stage.forward('before', 'after');
  for (const count of [WARM_UP, MESSAGES]) {
    delays.length = 0;
    for (let sent = 0; sent < count; sent++) {
      await producer.send({
        topic: 'before',
        messages: [{ value: JSON.stringify({ at: Date.now() }) }],
      });
      await sleep(PAUSE_MS);
    }
    while (delays.length < count && child.exitCode === null) await sleep(PAUSE_MS);
  }
  child.kill();
  const [{ code, stderr }] = await Promise.all([
    exited,
    producer.disconnect(),
    consumer.disconnect(),
  ]);
  if (code !== 0) throw new Error(stderr);
  delays.sort((a, b) => a - b);
  return { medianMs: delays[MESSAGES / 2], longestMs: delays.at(-1) };
}
