/** Has PostgreSQL and Debezium make changes in Avro, and sends those again as often as is needed. */
import kafkajs from 'kafkajs';
import { startDebezium } from '../lab/debezium.ts';
import { startPostgres } from '../lab/postgres.ts';
import type { Registry } from '../lab/registry.ts';
import type { Stage } from './stage.ts';

export interface Shape {
  name: string;
  tables: number;
  /** Of each table. */
  rows: number;
}

/** Each shape gets the topics `<name>.public.*`, and the same records `repeats` times in `<name>_again.*`. */
export async function captureChanges(
  stage: Stage,
  registry: Registry,
  shapes: Shape[],
  repeats: number,
) {
  const bootstrapServers = [stage.broker];
  const [postgres, debezium] = await Promise.all([
    startPostgres(),
    startDebezium({ kafka: { bootstrapServers }, registry }),
  ]);
  try {
    for (const { name, tables, rows } of shapes) {
      const database = await postgres.createDatabase(name);
      const numbers = [...Array(tables).keys()];
      // No two tables have the same columns, so none shares another's plan.
      for (const n of numbers)
        await database.sql(`CREATE TABLE t${n} (id bigint PRIMARY KEY, customer_${n} int NOT NULL, status text,
          note text, total numeric(12,2), paid boolean, placed timestamptz, changed timestamp)`);
      const connector = await debezium.addConnector({ name, database, encoding: 'avro' });
      await connector.streaming();
      for (const n of numbers)
        await database.sql(`INSERT INTO t${n} SELECT i, (hashint4(i) & 65535), (ARRAY['new', 'paid', 'sent'])[i % 3 + 1], md5(i::text),
          (hashint4(i) & 1048575) / 100.0, i % 2 = 0, now() - i * interval '1 s', localtimestamp FROM generate_series(1, ${rows}) AS i`);
      await sendAgain(stage, { name, tables, rows }, repeats);
      await connector.remove();
    }
  } finally {
    await Promise.all([debezium.stop(), postgres.stop()]);
  }
}

async function sendAgain(stage: Stage, { name, tables, rows }: Shape, repeats: number) {
  const topics = Array.from({ length: tables }, (_, n) => `${name}.public.t${n}`);
  for (const [topic, own] of await readTopics(stage, topics, tables * rows))
    await stage.fill(topic.replace(name, `${name}_again`), Array(repeats).fill(own).flat(), 1);
}

/** Waits for so many records in all, and gives each topic's keys and values. */
export async function readTopics(stage: Stage, topics: string[], count: number) {
  const client = new kafkajs.Kafka({
    brokers: [stage.broker],
    retry: { retries: 30 },
    logLevel: kafkajs.logLevel.NOTHING,
  });
  const admin = client.admin();
  while (!(await admin.listTopics()).includes(topics.at(-1)))
    await new Promise((resolve) => setTimeout(resolve, 1000));
  await admin.disconnect();

  const records = new Map(topics.map((topic) => [topic, []]));
  const consumer = client.consumer({ groupId: `capture-${topics[0]}`, sessionTimeout: 120_000 });
  await consumer.subscribe({ topics, fromBeginning: true });
  let left = count;
  await new Promise<void>((resolve, reject) => {
    const eachBatch = async ({ batch }) => {
      for (const { key, value } of batch.messages) records.get(batch.topic).push([key, value]);
      if ((left -= batch.messages.length) <= 0) resolve();
    };
    consumer.run({ eachBatch, autoCommit: false }).catch(reject);
  });
  await consumer.disconnect();
  return records;
}
