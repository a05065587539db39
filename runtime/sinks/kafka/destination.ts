import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import type { KafkaSinkSpec } from '../../../crds/pipeline-sinks.ts';
import { sizeBytes } from '../../../crds/units.ts';
import type { BrokerLink } from '../../kafka/broker-link.ts';
import { Cluster } from '../../kafka/cluster.ts';
import { createKafkaClient, type KafkaConnection, parseAddress } from '../../kafka/connection.ts';
import { unavailable } from '../../kafka/failures.ts';
import type { Leader } from '../../kafka/metadata-request.ts';
import { PartitionLog } from '../../kafka/partition-log.ts';
import { Subscription } from '../../kafka/subscription.ts';
import { digestOf, type FoundTarget, TargetGuard } from '../identity.ts';
import { onceFree } from './failures.ts';
import { murmur2 } from '../../kafka/murmur2.ts';
import { type Message, splitIntoBatches } from '../../kafka/batch-writer.ts';
import { describeRetention, type Retention } from '../../kafka/retention.ts';

const VIEW_LIFETIME_MS = 30_000;
/** A broker that creates a topic on demand first answers that there is none. */
const CREATION_PAUSES_MS = [100, 400, 1000];

export function addressOfTopic({ bootstrapServers }: KafkaConnection, topic: string): string {
  return digestOf(...bootstrapServers, topic);
}

/** The topic that a Kafka sink writes to, and the brokers that it must speak to. */
export class Destination {
  readonly topic: string;
  readonly guard: TargetGuard;
  readonly #address: string;
  readonly #maxBatchBytes: number;
  readonly #cluster: Cluster;
  #leaders = new Map<number, Leader>();
  #seenAt = -Infinity;

  constructor(
    connection: KafkaConnection,
    { name, topic, maxMessageSize }: KafkaSinkSpec & { name: string },
    { log, mayCreate }: { log: Logger; mayCreate: boolean },
  ) {
    this.topic = topic;
    this.#address = addressOfTopic(connection, topic);
    const guard = (this.guard = new TargetGuard(name, `the topic ${topic}`, this.#address));
    this.#maxBatchBytes = sizeBytes(maxMessageSize);
    this.#cluster = new Cluster({
      client: createKafkaClient(connection, log),
      bootstrap: connection.bootstrapServers.map(parseAddress),
      subscription: new Subscription([topic]),
      get mayCreate() {
        return mayCreate && !guard.isWritten;
      },
      onChange: () => undefined,
    });
  }

  get partitions(): number[] {
    return [...this.#leaders.keys()];
  }

  /**
   * Refreshes stale metadata.
   * @throws TargetChanged
   */
  async refreshIfStale(): Promise<void> {
    if (performance.now() - this.#seenAt < VIEW_LIFETIME_MS) return;
    if (!(await this.describe())) throw unavailable(`Topic ${this.topic} does not exist`);
  }

  /** Undefined if there is no such topic. */
  async describe(): Promise<FoundTarget | undefined> {
    for (const pauseMs of [0, ...CREATION_PAUSES_MS]) {
      await sleep(pauseMs);
      const found = (await onceFree(() => this.#cluster.refresh())).topics.get(this.topic);
      if (!found) continue;
      this.guard.observe({ address: this.#address, id: found.id, seenAt: Date.now() });
      this.#leaders = found.leaders;
      this.#seenAt = performance.now();
      return this.guard.found;
    }
    this.guard.observe(undefined);
    return undefined;
  }

  markStale(): void {
    this.#seenAt = -Infinity;
  }

  /** A key goes where Java's producer would put it. */
  assignPartitions(messages: Message[], fallback: number): Map<number, Message[][]> {
    const queues = new Map<number, Message[]>();
    for (const message of messages) {
      const partition =
        (message.key ? murmur2(message.key) & 0x7fffffff : fallback) % this.#leaders.size;
      const queue = queues.get(partition);
      if (queue) queue.push(message);
      else queues.set(partition, [message]);
    }
    return new Map(
      [...queues].map(([partition, queue]) => [
        partition,
        splitIntoBatches(queue, this.#maxBatchBytes),
      ]),
    );
  }

  leaderOf(partition: number): BrokerLink {
    const address = this.#cluster.view?.brokers.get(this.#leaders.get(partition)?.nodeId ?? -1);
    if (!address) throw unavailable(`Partition ${partition} of topic ${this.topic} has no leader`);
    return this.#cluster.link(address);
  }

  logOf(partition: number): PartitionLog {
    const { view } = this.#cluster;
    if (!view) throw unavailable(`Topic ${this.topic} is not described yet`);
    return new PartitionLog(this.#cluster, view, { topic: this.topic, partition });
  }

  retention(): Promise<Retention> {
    return this.#cluster.askAny(`describe the settings of topic ${this.topic}`, (session) =>
      describeRetention(session, this.topic),
    );
  }

  async coordinator(key: string, coordinatorType: number): Promise<BrokerLink> {
    const { coordinator } = await onceFree(() =>
      this.#cluster.askAny(`find the coordinator of ${key}`, ({ broker }) =>
        broker.findGroupCoordinator({ groupId: key, coordinatorType }),
      ),
    );
    return this.#cluster.link(coordinator);
  }

  close(): void {
    this.#cluster.close();
  }
}
