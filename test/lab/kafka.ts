import { type JavaBatch, javaConsume, javaProduce } from './kafka/java-clients.ts';
import { libraries, newClusterId, prepareNode, type Settings } from './kafka/node.ts';
import { type KafkaSecurity, newListener, setUpSecurity } from './kafka-security.ts';
import { scratchFolder } from './support/process.ts';

export { type JavaBatch, libraries };

export interface KafkaOptions {
  /** Adds listeners for TLS, mTLS and SASL. */
  secure?: boolean;
  /** Extra broker settings. */
  properties?: Settings;
}

export interface Kafka {
  /** The plaintext listener. */
  bootstrapServers: string[];
  /** Shuts every broker down and starts it again, with the same data and addresses. */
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
  const node = await prepareNode({
    id: 1,
    roles: 'broker,controller',
    clusterId: newClusterId(),
    controller: { id: 1, listener: controller },
    listeners: [plaintext, ...(setup?.listeners ?? [])],
    folder: folder.path,
    settings: { ...setup?.settings, ...properties },
    formatArgs: setup?.formatArgs,
  });

  await node.start();
  return {
    ...setup?.security,
    bootstrapServers: [plaintext.address],
    async restart() {
      await node.stop('SIGTERM');
      await node.start();
    },
    javaProduce: (...batches) => javaProduce(plaintext.address, batches),
    javaConsume: (topic) => javaConsume(plaintext.address, topic),
    async stop() {
      await node.stop();
      await folder.remove();
    },
  };
}
