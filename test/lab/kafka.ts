import { randomBytes } from 'node:crypto';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { type KafkaSecurity, type Listener, newListener, setUpSecurity } from './kafka-security.ts';
import { javaCommand } from './support/java.ts';
import { run, scratchFolder, startServer } from './support/process.ts';

export const libraries = {
  name: 'kafka',
  artifacts: [
    'org.apache.kafka:kafka_2.13:4.4.0',
    'org.apache.kafka:kafka-tools:4.4.0',
    'org.slf4j:slf4j-simple:1.7.36',
  ],
};

export interface KafkaOptions {
  /** Adds listeners for TLS, mTLS and SASL. */
  secure?: boolean;
  /** Extra broker settings. */
  properties?: Record<string, string | number | boolean>;
}

export interface JavaBatch {
  topic: string;
  codec: 'none' | 'gzip' | 'snappy' | 'lz4' | 'zstd';
  /** Null is a tombstone. */
  values: (string | Uint8Array | null)[];
  partition?: number;
}

export interface Kafka {
  /** The plaintext listener. */
  bootstrapServers: string[];
  /** Shuts the broker down and starts it again, with the same data and addresses. */
  restart(): Promise<void>;
  /** Sends with Kafka's Java producer. Each call starts a JVM, so pass several batches at once. */
  javaProduce(...batches: JavaBatch[]): Promise<void>;
  /** Reads a topic with Kafka's Java consumer, as read_committed. `home` is where Java would put the key. */
  javaConsume(topic: string): ReturnType<typeof javaConsume>;
  stop(): Promise<void>;
}

export type SecureKafka = Kafka & KafkaSecurity;

/** One KRaft node that is both broker and controller. */
export async function startKafka(options: KafkaOptions & { secure: true }): Promise<SecureKafka>;
export async function startKafka(options?: KafkaOptions): Promise<Kafka>;
export async function startKafka({ secure, properties }: KafkaOptions = {}): Promise<Kafka> {
  const folder = await scratchFolder('kafka');
  const plaintext = await newListener('PLAINTEXT', 'PLAINTEXT');
  const controller = await newListener('CONTROLLER', 'PLAINTEXT');
  const setup = secure ? await setUpSecurity(folder.path) : undefined;
  const settings = {
    ...nodeSettings(controller, [plaintext, ...(setup?.listeners ?? [])]),
    'log.dirs': join(folder.path, 'data'),
    ...setup?.settings,
    ...properties,
  };
  const settingsFile = join(folder.path, 'server.properties');
  const lines = Object.entries(settings).map(([key, value]) => `${key}=${value}\n`);
  await writeFile(settingsFile, lines.join(''));

  const systemProperties = { 'java.io.tmpdir': folder.path };
  const clusterId = randomBytes(16).toString('base64url');
  const command = await javaCommand(
    { libraries, classes: ['KafkaBroker'], heapMiB: 512, systemProperties },
    [
      settingsFile,
      ...['format', '--ignore-formatted', `--config=${settingsFile}`, `--cluster-id=${clusterId}`],
      ...(setup?.formatArgs ?? []),
    ],
  );
  const start = () =>
    startServer({
      name: 'kafka',
      command,
      folder: folder.path,
      isReady: (log) => log().includes('Kafka Server started'),
    });

  let broker = await start();
  return {
    ...setup?.security,
    bootstrapServers: [plaintext.address],
    async restart() {
      await broker.stop('SIGTERM');
      broker = await start();
    },
    javaProduce: (...batches) => javaProduce(plaintext.address, batches),
    javaConsume: (topic) => javaConsume(plaintext.address, topic),
    async stop() {
      await broker.stop();
      await folder.remove();
    },
  };
}

function nodeSettings(controller: Listener, advertised: Listener[]): KafkaOptions['properties'] {
  const all = [controller, ...advertised];
  const url = ({ name, address }: Listener) => `${name}://${address}`;
  return {
    'process.roles': 'broker,controller',
    'node.id': 1,
    'controller.quorum.voters': `1@${controller.address}`,
    'controller.listener.names': controller.name,
    'inter.broker.listener.name': 'PLAINTEXT',
    listeners: all.map(url).join(','),
    'advertised.listeners': advertised.map(url).join(','),
    'listener.security.protocol.map': all.map((each) => `${each.name}:${each.protocol}`).join(','),
    'offsets.topic.replication.factor': 1,
    'offsets.topic.num.partitions': 1,
    'transaction.state.log.replication.factor': 1,
    'transaction.state.log.min.isr': 1,
    'transaction.state.log.num.partitions': 1,
    'share.coordinator.state.topic.replication.factor': 1,
    'share.coordinator.state.topic.min.isr': 1,
    'group.initial.rebalance.delay.ms': 0,
    'group.min.session.timeout.ms': 1000,
    'log.cleaner.dedupe.buffer.size': 8 * 1024 * 1024,
  };
}

async function javaProduce(servers: string, batches: JavaBatch[]): Promise<void> {
  const encoded = batches.map((batch) => ({
    ...batch,
    values: batch.values.map((value) =>
      value === null ? null : Buffer.from(value).toString('base64'),
    ),
  }));
  const command = await javaCommand({ libraries, classes: ['Produce'], heapMiB: 512 }, [servers]);
  await run(command, JSON.stringify(encoded));
}

async function javaConsume(servers: string, topic: string) {
  const command = await javaCommand({ libraries, classes: ['Consume'], heapMiB: 512 }, [
    servers,
    topic,
  ]);
  const text = (bytes: string | null) => bytes && Buffer.from(bytes, 'base64').toString();
  return JSON.parse(await run(command)).map(([partition, home, key, value, headers]) => ({
    ...{ partition, home, key: text(key), value: text(value) },
    headers: headers.map(([name, bytes]) => [name, text(bytes)]),
  }));
}
