import type { Kafka } from '../../kafka/connection.ts';
import type { PipelineError } from '../../model/errors.ts';
import { partitionKey, type TopicPartition } from '../../model/source.ts';
import { BrokerLink, formatAddress } from '../../kafka/broker-link.ts';
import { type Cluster, leaderOf } from '../../kafka/cluster.ts';
import { BrokerError, nameOf, toFailure, unavailable } from '../../kafka/failures.ts';
import { READ_COMMITTED } from '../../kafka/fetch-request.ts';
import type { Address } from '../../kafka/kafkajs-internals.ts';
import { LATEST, type LedPartition, listOffsets } from '../../kafka/offset-requests.ts';

const INTERVAL_MS = 1000;
const TIMEOUT_MS = 5000;
/** An end offset that is older than this is not given. */
const MAX_AGE_MS = 10_000;

interface EndOffsetsOptions {
  client: Kafka;
  cluster: Cluster;
}

interface Watched extends TopicPartition {
  offset?: number;
  /** When `offset` was asked for, or else when watching began, by `performance.now()`. */
  askedAt: number;
  /** Why a request has failed since then. */
  failure?: PipelineError;
}

/**
 * The last stable offsets of this member's partitions. It asks on a timer and on connections of
 * its own, so that neither a slow fetch nor a pause in fetching holds the figures back.
 */
export class EndOffsets {
  readonly #options: EndOffsetsOptions;
  readonly #links = new Map<string, BrokerLink>();
  readonly #asking = new Set<string>();
  #watched = new Map<string, Watched>();
  #timer?: NodeJS.Timeout;

  constructor(options: EndOffsetsOptions) {
    this.#options = options;
  }

  watch(partitions: TopicPartition[]): void {
    const askedAt = performance.now();
    this.#watched = new Map(partitions.map((each) => [partitionKey(each), { ...each, askedAt }]));
    this.#timer ??= setInterval(() => this.refresh(), INTERVAL_MS).unref();
  }

  /** An answer that was long on its way may raise the end, but does not make it fresh. */
  learn(key: string, offset: number, askedAt: number): void {
    const known = this.#watched.get(key);
    if (!known) return;
    if (askedAt >= known.askedAt) Object.assign(known, { offset, askedAt, failure: undefined });
    else known.offset = Math.max(offset, known.offset ?? 0);
  }

  /** Undefined if it is unknown or old. */
  current(key: string): number | undefined {
    const known = this.#watched.get(key);
    return known && !isOld(known) ? known.offset : undefined;
  }

  /** However old. */
  last(key: string): number | undefined {
    return this.#watched.get(key)?.offset;
  }

  ageMs(key: string): number | undefined {
    const known = this.#watched.get(key);
    return known && performance.now() - known.askedAt;
  }

  /** Age alone is no failure: this process may have been the one that stood still. */
  failure(): PipelineError | undefined {
    for (const each of this.#watched.values()) if (each.failure && isOld(each)) return each.failure;
    return undefined;
  }

  close(): void {
    clearInterval(this.#timer);
    this.#watched.clear();
    this.#keepLinks(new Set());
  }

  refresh(): void {
    const { view } = this.#options.cluster;
    const plan = new Map<Address, LedPartition[]>();
    for (const { topic, partition } of this.#watched.values()) {
      const leader = view && leaderOf(view, { topic, partition });
      if (!leader) {
        const message = `Cannot read ${nameOf({ topic, partition })}: it has no leader`;
        this.#fail([{ topic, partition }], unavailable(message));
        continue;
      }
      const led = plan.get(leader.address) ?? [];
      plan.set(leader.address, led);
      led.push({ topic, partition, currentLeaderEpoch: leader.epoch });
    }
    for (const [address, partitions] of plan) void this.#ask(address, partitions);
    this.#keepLinks(new Set([...plan.keys()].map(formatAddress)));
  }

  async #ask(address: Address, partitions: LedPartition[]): Promise<void> {
    const broker = formatAddress(address);
    if (this.#asking.has(broker)) return;
    const link = this.#links.get(broker) ?? new BrokerLink(this.#options.client, address);
    this.#links.set(broker, link);
    this.#asking.add(broker);
    const askedAt = performance.now();
    const query = { timestamp: LATEST, isolationLevel: READ_COMMITTED };
    try {
      const answers = await link.call(
        'find the end offsets',
        (session) => listOffsets(session, partitions, query),
        TIMEOUT_MS,
      );
      for (const { errorCode, offset, ...partition } of answers) {
        if (errorCode !== 0) {
          const task = `find the end of ${nameOf(partition)}`;
          this.#fail([partition], new BrokerError(errorCode, task));
        } else if (offset >= 0) {
          this.learn(partitionKey(partition), offset, askedAt);
        }
      }
    } catch (error) {
      this.#fail(partitions, toFailure(error));
    } finally {
      this.#asking.delete(broker);
    }
  }

  #fail(partitions: TopicPartition[], failure: PipelineError): void {
    const failed = partitions.flatMap((each) => this.#watched.get(partitionKey(each)) ?? []);
    for (const each of failed) each.failure = failure;
    if (failed.length > 0) this.#options.cluster.refreshInBackground();
  }

  #keepLinks(brokers: Set<string>): void {
    for (const [broker, link] of this.#links) {
      if (brokers.has(broker)) continue;
      link.close();
      this.#links.delete(broker);
    }
  }
}

function isOld({ askedAt }: Watched): boolean {
  return performance.now() - askedAt > MAX_AGE_MS;
}
