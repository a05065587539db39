import type { Kafka } from 'kafkajs';
import type { PipelineError } from '../../errors.ts';
import { offsetAfter } from './batch-header.ts';
import { BrokerLink, formatAddress } from './broker-link.ts';
import { BufferPool } from './buffer-pool.ts';
import type { Cluster, ClusterView } from './cluster.ts';
import type { Deliveries, FetchedSlice } from './deliveries.ts';
import { BrokerError, ErrorCode, nameOf, toFailure, unavailable } from './failures.ts';
import {
  requestFetch,
  type FetchedPartition,
  type FetchRequest,
  type Wanted,
} from './fetch-request.ts';
import { pastTheEnd } from './identity.ts';
import type { Address } from './kafkajs-internals.ts';
import { withLog } from './partition-log.ts';
import type { Reader, Readers } from './readers.ts';

/** Shared between the response with the caller and one more from each broker. */
const BUDGET_BYTES = 16 * 2 ** 20;
const MIN_PARTITION_BYTES = 2 ** 20;
/** At the head of the log, a short wait turns many tiny responses into one. */
const LINGER = { minBytes: 256 * 1024, maxWaitMs: 250 };

interface FetcherOptions {
  client: Kafka;
  cluster: Cluster;
  readers: Readers;
  deliveries: Deliveries;
  onChange: () => void;
}

interface Lane {
  link: BrokerLink;
  /** A fetch is in flight, or its response has not been taken. */
  busy: boolean;
}

interface Ask extends Wanted {
  reader: Reader;
}

/** Keeps one fetch ahead at each broker that leads a partition of ours. */
export class Fetcher {
  readonly #options: FetcherOptions;
  readonly #lanes = new Map<string, Lane>();
  readonly #pool = new BufferPool(2 * BUDGET_BYTES);

  constructor(options: FetcherOptions) {
    this.#options = options;
  }

  /** Sends a fetch to every broker that is free and has partitions due. */
  pump(view: ClusterView): void {
    const plan = this.#plan(view);
    const maxBytes = Math.floor(BUDGET_BYTES / (plan.size + 1));
    for (const [address, asks] of plan) {
      const lane = this.#lane(address);
      if (!lane.busy) void this.#fetch(lane, this.#request(asks, maxBytes));
    }
    const brokers = new Set([...view.brokers.values()].map(formatAddress));
    for (const [key, { link }] of this.#lanes) {
      if (brokers.has(key)) continue;
      link.close();
      this.#lanes.delete(key);
    }
  }

  close(): void {
    for (const { link } of this.#lanes.values()) link.close();
  }

  #plan({ topics, brokers }: ClusterView): Map<Address, Ask[]> {
    const plan = new Map<Address, Ask[]>();
    for (const reader of this.#options.readers.due()) {
      const { topic, partition, fetchOffset: offset } = reader;
      const leader = topics.get(topic)?.leaders.get(partition);
      const address = leader && brokers.get(leader.nodeId);
      if (!address) {
        this.#retry(reader, unavailable(`Cannot read ${nameOf(reader)}: it has no leader`));
        continue;
      }
      const asks = plan.get(address) ?? [];
      plan.set(address, asks);
      const topicId = reader.log?.topicId;
      asks.push({ topic, partition, topicId, leaderEpoch: leader.epoch, offset, reader });
    }
    return plan;
  }

  #lane(address: Address): Lane {
    const key = formatAddress(address);
    const lane = this.#lanes.get(key) ?? {
      link: new BrokerLink(this.#options.client, address, (size) => this.#pool.take(size)),
      busy: false,
    };
    this.#lanes.set(key, lane);
    return lane;
  }

  #request(wanted: Ask[], maxBytes: number): FetchRequest<Ask> {
    const { endOffsets } = this.#options.readers;
    const behind = wanted.some(({ reader, offset }) => offset < (endOffsets.get(reader.key) ?? 0));
    const partitionMaxBytes = Math.max(Math.floor(maxBytes / wanted.length), MIN_PARTITION_BYTES);
    return { wanted, ...LINGER, ...(behind && { minBytes: 1 }), maxBytes, partitionMaxBytes };
  }

  async #fetch(lane: Lane, request: FetchRequest<Ask>): Promise<void> {
    const { cluster, deliveries, onChange } = this.#options;
    const task = 'fetch records';
    lane.busy = true;
    try {
      const { errorCode, byId, partitions, body } = await lane.link.call(task, (session) =>
        requestFetch(session, request),
      );
      if (errorCode !== 0) throw new BrokerError(errorCode, task);
      const first = partitions.find(({ records }) => records.length > 0);
      // Fetched by name, the records may be a new topic's. `poll` checks ids before it delivers.
      if (!byId && first && request.wanted.some(({ topicId }) => topicId)) await cluster.refresh();

      const slices = partitions.flatMap((each) => this.#accept(each, each === first) ?? []);
      deliveries.add({
        slices,
        onTaken: () => (lane.busy = false),
        onDone: () => this.#pool.release(body),
      });
    } catch (error) {
      lane.busy = false;
      const failure = toFailure(error);
      for (const ask of request.wanted) if (this.#stands(ask)) this.#retry(ask.reader, failure);
    }
    onChange();
  }

  /** False after a seek, or once a new leader has answered for the same offset. */
  #stands({ reader, offset }: Ask): boolean {
    return this.#options.readers.isCurrent(reader) && reader.fetchOffset === offset;
  }

  #accept(fetched: FetchedPartition<Ask>, isFirst: boolean): FetchedSlice | undefined {
    const { readers } = this.#options;
    const { wanted, errorCode, records, aborted } = fetched;
    const { topic, partition, reader, offset: from } = wanted;
    if (!this.#stands(wanted)) return undefined;
    if (errorCode === ErrorCode.offsetOutOfRange) {
      void this.#explainOutOfRange(wanted);
      return undefined;
    }
    if (errorCode !== 0) {
      this.#retry(reader, new BrokerError(errorCode, `read ${nameOf(reader)} at offset ${from}`));
      return undefined;
    }
    reader.recover();
    readers.endOffsets.set(reader.key, fetched.lastStableOffset);

    // Only the first partition with data is sure of a whole batch, however large; the decoder
    // reports it if that has none. Others with none keep their place, and so come to be first.
    const to = offsetAfter(records, from);
    if (to === from && !isFirst) return undefined;
    reader.fetchOffset = to;
    readers.sendToBack(reader);
    return { topic, partition, reader, from, to, records, aborted };
  }

  async #explainOutOfRange(ask: Ask): Promise<void> {
    const { cluster, deliveries, onChange } = this.#options;
    const { reader, offset } = ask;
    reader.retryAt = Infinity;
    try {
      const [start, end] = await withLog(cluster, reader, (log) =>
        Promise.all([log.start(), log.end()]),
      );
      reader.retryAt = 0;
      if (!this.#stands(ask)) return;
      if (offset > end) throw pastTheEnd(reader, offset, end);
      if (offset >= start) {
        throw new BrokerError(ErrorCode.offsetOutOfRange, `read ${nameOf(reader)}`);
      }
      reader.recover();
      reader.fetchOffset = start;
      deliveries.add({ reader, from: offset, to: start });
    } catch (error) {
      this.#retry(reader, toFailure(error));
    } finally {
      onChange();
    }
  }

  #retry(reader: Reader, failure: PipelineError): void {
    reader.fail(failure);
    this.#options.cluster.refreshInBackground();
  }
}
