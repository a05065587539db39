import type { Kafka } from 'kafkajs';
import type { PipelineError } from '../../errors.ts';
import { BrokerLink, formatAddress } from './broker-link.ts';
import { isTransient, retryDelayMs, toFailure, unavailable } from './failures.ts';
import type { Address, Session } from './kafkajs-internals.ts';
import { requestMetadata, type TopicMetadata } from './metadata-request.ts';
import type { Subscription } from './subscription.ts';

/** The cluster as last described. */
export interface ClusterView {
  clusterId: string;
  brokers: Map<number, Address>;
  /** The subscribed topics that exist, in order of name. */
  topics: Map<string, TopicMetadata>;
  /** When it was asked for, by `performance.now()`. */
  askedAt: number;
}

interface ClusterOptions {
  client: Kafka;
  bootstrap: Address[];
  subscription: Subscription;
  /** Lets a broker that creates topics on demand create these. */
  mayCreate?: boolean;
  onChange: () => void;
}

/** Short, since another broker may do better. */
const ANY_BROKER_TIMEOUT_MS = 10_000;

/** Knows the brokers and the subscribed topics, and holds the links for quick requests. */
export class Cluster {
  view?: ClusterView;
  /** Why the last refresh failed, if it did. */
  failure?: PipelineError;
  readonly #options: ClusterOptions;
  readonly #links = new Map<string, BrokerLink>();
  #lastToAnswer?: Address;
  #running: Promise<unknown> = Promise.resolve();
  #queued?: Promise<ClusterView>;
  #failuresInARow = 0;
  #watchIntervalMs?: number;
  #timer?: NodeJS.Timeout;
  #closed = false;

  constructor(options: ClusterOptions) {
    this.#options = options;
  }

  /** Gives a view that was asked for after this call. Concurrent callers share a request. */
  refresh(): Promise<ClusterView> {
    if (!this.#queued) {
      this.#queued = this.#running.then(() => {
        this.#queued = undefined;
        return this.#describe();
      });
      this.#running = this.#queued.catch(() => undefined);
    }
    return this.#queued;
  }

  /** The outcome shows in `view` or `failure`. */
  refreshInBackground(): void {
    this.refresh().catch(() => undefined);
  }

  /** From now on, refreshes at least this often. */
  watch(intervalMs: number): void {
    if (this.#watchIntervalMs !== undefined) return;
    this.#watchIntervalMs = intervalMs;
    this.refreshInBackground();
  }

  link(address: Address): BrokerLink {
    if (this.#closed) throw unavailable('The Kafka source is closed');
    const key = formatAddress(address);
    const link = this.#links.get(key) ?? new BrokerLink(this.#options.client, address);
    this.#links.set(key, link);
    return link;
  }

  /** Tries each broker until one answers. A refusal says more than an outage, so it is preferred. */
  async askAny<T>(task: string, request: (session: Session) => Promise<T>): Promise<T> {
    const failures: PipelineError[] = [];
    for (const address of this.#candidates().values()) {
      try {
        const answer = await this.link(address).call(task, request, ANY_BROKER_TIMEOUT_MS);
        this.#lastToAnswer = address;
        return answer;
      } catch (error) {
        failures.push(toFailure(error));
      }
    }
    throw toFailure(failures.find((failure) => !isTransient(failure)) ?? failures[0]);
  }

  close(): void {
    this.#closed = true;
    clearTimeout(this.#timer);
    for (const link of this.#links.values()) link.close();
  }

  #candidates(): Map<string, Address> {
    const addresses = [
      ...(this.#lastToAnswer ? [this.#lastToAnswer] : []),
      ...this.#options.bootstrap,
      ...(this.view?.brokers.values() ?? []),
    ];
    return new Map(addresses.map((address) => [formatAddress(address), address]));
  }

  async #describe(): Promise<ClusterView> {
    const { subscription, mayCreate, onChange } = this.#options;
    const askedAt = performance.now();
    try {
      const { clusterId, brokers, topics } = await this.askAny('describe the topics', (session) =>
        requestMetadata(session, subscription.names, mayCreate),
      );
      // A broker that is starting may answer before it knows the cluster.
      if (brokers.size === 0) throw unavailable('The Kafka cluster has no broker ready');
      this.view = { clusterId, brokers, topics: subscription.select(topics), askedAt };
      this.failure = undefined;
      this.#failuresInARow = 0;
      this.#dropDepartedLinks();
      return this.view;
    } catch (error) {
      this.failure = toFailure(error);
      this.#failuresInARow++;
      throw this.failure;
    } finally {
      this.#scheduleRefresh();
      onChange();
    }
  }

  #scheduleRefresh(): void {
    clearTimeout(this.#timer);
    if (this.#closed || this.#watchIntervalMs === undefined) return;
    const delayMs = this.failure ? retryDelayMs(this.#failuresInARow) : this.#watchIntervalMs;
    this.#timer = setTimeout(() => this.refreshInBackground(), delayMs);
  }

  #dropDepartedLinks(): void {
    const current = this.#candidates();
    for (const [key, link] of this.#links) {
      if (current.has(key)) continue;
      link.close();
      this.#links.delete(key);
    }
  }
}
