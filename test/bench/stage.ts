/** The servers that benchmarks run against, and Frazil's part in them. */
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setImmediate } from 'node:timers/promises';
import kafkajs from 'kafkajs';
import { startIcebergJava } from '../lab/iceberg-java.ts';
import { startKafka } from '../lab/kafka.ts';
import { type Registry, startRegistry } from '../lab/registry.ts';
import { startRestCatalog } from '../lab/rest-catalog.ts';
import { startS3 } from '../lab/s3.ts';
import { scratchFolder } from '../lab/support/process.ts';
import { builtCli, spawnFrazil } from '../support/built-cli.ts';
import { catalog, pipeline, secret, sink, table, toYaml } from '../support/specs.ts';
import { connectLoader } from './loader.ts';
import { measure } from './measure.ts';

export const PARTITIONS = 4;
/** Records go to the partitions in turn, this many at a time. */
export const BATCH = 2000;
export const COLUMNS = {
  account_id: 'string',
  message_id: 'string!',
  message_body: 'string',
  correlation_id: 'string',
  message_status: 'string',
  timestamp: 'timestamptz',
};

export type Stage = Awaited<ReturnType<typeof setStage>>;

export async function setStage() {
  const [kafka, s3, folder] = await Promise.all([
    startKafka({
      properties: { 'message.max.bytes': 8 * 2 ** 20, 'log.segment.delete.delay.ms': 0 },
    }),
    startS3(),
    scratchFolder('bench'),
  ]);
  const rest = await startRestCatalog({ s3 });
  const java = await startIcebergJava(rest.clientProperties);
  const { endpoint, region, accessKeyId, secretAccessKey } = s3;
  const store = { endpoint, region, pathStyleAccess: true, credentialsSecretRef: { name: 's3' } };
  const lake = [
    secret('s3', { accessKeyId, secretAccessKey }),
    catalog({ type: 'rest', uri: rest.uri, storage: { s3: store } }),
  ];
  let runs = 0;
  let registry: Promise<Registry> | undefined;

  async function connectAdmin() {
    const admin = new kafkajs.Kafka({
      brokers: kafka.bootstrapServers,
      retry: { retries: 20, maxRetryTime: 2000 },
      requestTimeout: 120_000,
      logLevel: kafkajs.logLevel.NOTHING,
    }).admin();
    await admin.connect();
    return admin;
  }

  async function specify(name: string, topic: string, { source = {}, ...spec }, ...tables) {
    const { bootstrapServers } = kafka;
    const from = { kafka: { bootstrapServers, topics: [topic] }, ...source };
    const file = join(folder.path, `${name}.yaml`);
    await writeFile(file, toYaml([...lake, ...tables, pipeline({ source: from, ...spec }, name)]));
    return file;
  }

  return {
    ...{ lake, java, rest, s3, specify },
    broker: kafka.bootstrapServers[0],
    folder: folder.path,

    /** Starts it for the first who asks. */
    registry: () => (registry ??= startRegistry()),

    /** Fills a new topic, by default uncompressed, and says what it holds. An array is a key, a value and any headers. */
    async fill(
      topic: string,
      records: Iterable<object | string>,
      partitions = PARTITIONS,
      compression = 'producer',
    ) {
      const admin = await connectAdmin();
      const configEntries = [{ name: 'compression.type', value: compression }];
      await admin.createTopics({
        topics: [{ topic, numPartitions: partitions, configEntries }],
        waitForLeaders: false,
        timeout: 60_000,
      });
      const filled = { topic, rows: 0, bytes: 0 };
      const loader = connectLoader(kafka.bootstrapServers[0], topic);
      const values = [];
      let sending: Promise<unknown> | undefined;
      // The broker takes one batch while the next is made.
      const flush = async () => {
        await sending;
        sending = loader.send(Math.floor((filled.rows - 1) / BATCH) % partitions, values.splice(0));
        await setImmediate();
      };
      for (const record of records) {
        const [key, value, headers = []] = Array.isArray(record) ? record : [null, record];
        const text =
          typeof value === 'string' || Buffer.isBuffer(value) ? value : JSON.stringify(value);
        values.push({
          key: key && Buffer.from(key),
          value: typeof text === 'string' ? Buffer.from(text) : text,
          headers,
        });
        filled.bytes += values.at(-1).value.length;
        if (++filled.rows % BATCH === 0) await flush();
      }
      if (values.length > 0) await flush();
      await sending;
      loader.close();
      await admin.disconnect();
      return filled;
    },

    /** Lands a topic in a new table with default settings; Iceberg Java then counts the rows. */
    async land(
      { topic, rows },
      { layout = {}, spec = {}, mode = 'append', cli = builtCli() } = {},
    ) {
      const name = `run${++runs}`;
      const sinks = [sink(name, { iceberg: { tableRef: { name }, mode } })];
      const file = await specify(name, topic, { sinks, ...spec }, table(name, COLUMNS, layout));
      const cost = await measure([cli, 'run', '-f', file, '--until-caught-up']);
      const files = await java.planFiles(`db.${name}`);
      const landed = files.reduce((sum, { recordCount }) => sum + recordCount, 0);
      if (landed !== rows) throw new Error(`${landed} of ${rows} rows landed`);
      return { ...cost, files: files.length };
    },

    /** Runs a pipeline that sends one topic on to another, until it is stopped. */
    async forward(from: string, to: string) {
      const file = await specify('forward', from, {
        sinks: [{ name: 'out', kafka: { topic: to } }],
        checkpoint: { interval: '5m', catalogRef: { name: 'lake' } },
      });
      return spawnFrazil(['run', '-f', file]);
    },

    async dropTopic(topic: string) {
      const admin = await connectAdmin();
      await admin.deleteTopics({ topics: [topic], timeout: 60_000 });
      await admin.disconnect();
    },

    /** Frees the disk. */
    async drop(name: string) {
      await fetch(`${rest.uri}/v1/namespaces/db/tables/${name}?purgeRequested=true`, {
        method: 'DELETE',
      });
    },

    async stop() {
      await (await registry)?.stop();
      await Promise.all([java.stop(), rest.stop(), kafka.stop(), s3.stop(), folder.remove()]);
    },
  };
}
