/** The plain way: kafkajs's consumer, JSON.parse and parquetjs, to a local file with no commit. */
import { randomUUID } from 'node:crypto';
import kafkajs from 'kafkajs';
import parquet from 'parquetjs';

const [broker, topic, count, path] = process.argv.slice(2);
const text = { type: 'UTF8', optional: true };
const schema = new parquet.ParquetSchema({
  account_id: text,
  message_id: text,
  message_body: text,
  correlation_id: text,
  message_status: text,
  timestamp: { type: 'TIMESTAMP_MILLIS', optional: true },
});

const writer = await parquet.ParquetWriter.openFile(schema, path);
const kafka = new kafkajs.Kafka({ brokers: [broker], logLevel: kafkajs.logLevel.NOTHING });
const consumer = kafka.consumer({ groupId: randomUUID(), maxWaitTimeInMs: 100 });
await consumer.connect();
await consumer.subscribe({ topic, fromBeginning: true });

let remaining = Number(count);
await new Promise<void>((resolve) => {
  void consumer.run({
    async eachBatch({ batch }) {
      for (const { value } of batch.messages) {
        const row = JSON.parse(String(value));
        await writer.appendRow({ ...row, timestamp: new Date(row.timestamp) });
      }
      remaining -= batch.messages.length;
      if (remaining === 0) resolve();
    },
  });
});
await writer.close();
await consumer.disconnect();
