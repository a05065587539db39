import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import type { KafkaSinkSpec } from '../../../crds/pipeline-sinks.ts';
import { sizeBytes } from '../../../crds/units.ts';
import type { BrokerLink } from '../../source/kafka/broker-link.ts';
import { Cluster } from '../../source/kafka/cluster.ts';
import {
  createKafkaClient,
  type KafkaConnection,
  parseAddress,
} from '../../source/kafka/connection.ts';
import { unavailable } from '../../source/kafka/failures.ts';
import type { Leader } from '../../source/kafka/metadata-request.ts';
import { Subscription } from '../../source/kafka/subscription.ts';
import { onceFree } from './failures.ts';
import { murmur2 } from './murmur2.ts';
import { type Message, splitIntoBatches } from './record-batch.ts';

const VIEW_LIFETIME_MS = 30_000;
/** A broker that creates a topic on demand first answers that there is none. */
const CREATION_PAUSES_MS = [100, 400, 1000];

/** The topic that a Kafka sink writes to, and the brokers that it must speak to. */
export class Destination {
  readonly topic: string;
  readonly #maxBatchBytes: number;
  readonly #cluster: Cluster;
  #leaders = new Map<number, Leader>();
  #seenAt = -Infinity;

  constructor(connection: KafkaConnection, { topic, maxMessageSize }: KafkaSinkSpec, log: Logger) {
    this.topic = topic;
    this.#maxBatchBytes = sizeBytes(maxMessageSize);
    this.#cluster = new Cluster({
      client: createKafkaClient(connection, log),
      bootstrap: connection.bootstrapServers.map(parseAddress),
      subscription: new Subscription([topic]),
      mayCreate: true,
      onChange: () => undefined,
    });
  }

  /** Looks again if the last look is old, or was doubted. */
  async look(): Promise<void> {
    if (performance.now() - this.#seenAt < VIEW_LIFETIME_MS) return;
    for (const pauseMs of [0, ...CREATION_PAUSES_MS]) {
      await sleep(pauseMs);
      const found = (await onceFree(() => this.#cluster.refresh())).topics.get(this.topic);
      if (!found) continue;
      this.#leaders = found.leaders;
      this.#seenAt = performance.now();
      return;
    }
    throw unavailable(`Topic ${this.topic} does not exist`);
  }

  doubt(): void {
    this.#seenAt = -Infinity;
  }

  /** A key goes where Java's producer would put it. */
  deal(messages: Message[], fallback: number): Map<number, Message[][]> {
    const piles = new Map<number, Message[]>();
    for (const message of messages) {
      const partition =
        (message.key ? murmur2(message.key) & 0x7fffffff : fallback) % this.#leaders.size;
      const pile = piles.get(partition);
      if (pile) pile.push(message);
      else piles.set(partition, [message]);
    }
    return new Map(
      [...piles].map(([partition, pile]) => [
        partition,
        splitIntoBatches(pile, this.#maxBatchBytes),
      ]),
    );
  }

  leaderOf(partition: number): BrokerLink {
    const address = this.#cluster.view?.brokers.get(this.#leaders.get(partition)?.nodeId ?? -1);
    if (!address) throw unavailable(`Partition ${partition} of topic ${this.topic} has no leader`);
    return this.#cluster.link(address);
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
