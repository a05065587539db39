import type { Kafka } from '../../kafka/connection.ts';
import type { Logger } from 'pino';
import { messageOf } from '../../../iceberg/errors.ts';
import { PipelineError } from '../../model/errors.ts';
import {
  partitionKey,
  type Cursor,
  type Source,
  type SourceEvent,
  type StartPoint,
  type TopicPartition,
} from '../../model/source.ts';
import { Cluster, type ClusterView } from '../../kafka/cluster.ts';
import { createKafkaClient, parseAddress, type KafkaConnection } from '../../kafka/connection.ts';
import { Coordinator, type GroupOptions, type Position } from '../../kafka/coordinator.ts';
import { Deliveries } from './deliveries.ts';
import { DivergenceCheck } from '../../kafka/divergence.ts';
import { yieldWhileBusy } from './event-loop.ts';
import { EndOffsets } from './end-offsets.ts';
import { nameOf, unavailable } from '../../kafka/failures.ts';
import { Fetcher } from './fetcher.ts';
import { finalOffsets } from '../../kafka/group-offsets.ts';
import { identityChange } from '../../kafka/identity.ts';
import { Membership } from '../../kafka/membership.ts';
import { type PartitionLog, withLog } from '../../kafka/partition-log.ts';
import { type Assignment, ManualAssignment, partitionsIn } from './manual-assignment.ts';
import { ProblemLog } from './problem-log.ts';
import { Readers } from './readers.ts';
import { Subscription } from '../../kafka/subscription.ts';

export interface KafkaSourceOptions extends GroupOptions {
  connection: KafkaConnection;
  topics?: string[];
  /** A regular expression that must match the whole name. It never matches an internal topic. */
  topicPattern?: string;
  discoveryIntervalMs: number;
  /** False reads every partition, as a member of no consumer group. */
  joinsGroup?: boolean | undefined;
  /** Kafka's `client.rack`. */
  rack?: string;
  /** Ends once each partition is read to where its log ended when it was first sought. */
  untilCaughtUp: boolean;
  log: Logger;
}

const POLL_TIMEOUT_MS = 500;

/**
 * Checks the options. Brokers are contacted on first use, and the first `poll` joins the group.
 * @throws InvalidSpec
 */
export function openKafkaSource(options: KafkaSourceOptions): Promise<Source> {
  return new Promise((resolve) => resolve(new KafkaSource(options)));
}

class KafkaSource implements Source {
  readonly #options: KafkaSourceOptions;
  readonly #subscription: Subscription;
  readonly #client: Kafka;
  readonly #cluster: Cluster;
  readonly #membership: Assignment;
  readonly #readers: Readers;
  readonly #deliveries: Deliveries;
  readonly #divergence: DivergenceCheck;
  readonly #endOffsets: EndOffsets;
  readonly #fetcher: Fetcher;
  /** The ends of idle partitions are located over and over, and an epoch costs a fetch. */
  readonly #located = new Map<string, { place: string; cursor: Cursor }>();
  readonly #problemLog: ProblemLog;
  #wake?: () => void;
  #closing?: Promise<void>;

  constructor(options: KafkaSourceOptions) {
    const { connection, sessionTimeoutMs, joinsGroup = true } = options;
    const bootstrap = connection.bootstrapServers.map(parseAddress);
    if (bootstrap.length === 0) {
      throw new PipelineError('InvalidSpec', 'A Kafka source needs a bootstrap server');
    }
    const onChange = (): void => this.#wake?.();
    const client = createKafkaClient(connection, options.log);
    const subscription = new Subscription(options.topics, options.topicPattern);
    const cluster = new Cluster({ client, bootstrap, subscription, onChange });
    const coordinator = new Coordinator(client, cluster, options);
    const readers = new Readers(options.untilCaughtUp);
    const deliveries = new Deliveries(readers);
    const divergence = new DivergenceCheck(options.log);
    const endOffsets = new EndOffsets({ client, cluster });

    this.#options = options;
    this.#subscription = subscription;
    this.#client = client;
    this.#cluster = cluster;
    this.#membership = joinsGroup
      ? new Membership({ cluster, coordinator, sessionTimeoutMs, onChange })
      : new ManualAssignment(cluster);
    this.#readers = readers;
    this.#deliveries = deliveries;
    this.#divergence = divergence;
    this.#endOffsets = endOffsets;
    this.#fetcher = new Fetcher({
      client,
      cluster,
      readers,
      deliveries,
      divergence,
      endOffsets,
      rack: options.rack,
      log: options.log,
      onChange,
    });
    this.#problemLog = new ProblemLog(options.log);
  }

  async partitions(): Promise<TopicPartition[]> {
    const view = await this.#cluster.refresh();
    const missing = this.#missingTopics(view);
    if (missing && !missing.retryable) throw missing;
    return partitionsIn(view);
  }

  locate(partition: TopicPartition, point: StartPoint): Promise<Cursor> {
    return withLog(this.#cluster, partition, async (log) => {
      const offset = await log.locate(point);
      if (point === 'earliest') return { offset, sourceId: log.sourceId };
      const place = [log.sourceId, log.partition.currentLeaderEpoch, offset].join();
      const last = this.#located.get(partitionKey(partition));
      const cursor = last?.place === place ? last.cursor : await log.cursorAt(offset);
      this.#located.set(partitionKey(partition), { place, cursor });
      return { ...cursor };
    });
  }

  findDivergence(partition: TopicPartition, cursor: Cursor): Promise<Cursor | undefined> {
    return this.#withLogOf(partition, cursor, (log) => this.#divergence.find(log, cursor));
  }

  leftBy(group: string, partitions: TopicPartition[]): Promise<(number | undefined)[]> {
    return finalOffsets({ client: this.#client, cluster: this.#cluster }, group, partitions);
  }

  async seek(partition: TopicPartition, cursor: Cursor): Promise<void> {
    const { offset, leaderEpoch, leaderEpochStart } = cursor;
    const reader = this.#readers.replace(partition, { offset, leaderEpoch, leaderEpochStart });
    await this.#withLogOf(partition, cursor, async (log) => {
      const askedAt = performance.now();
      const stableEnd = await log.stableEnd();
      const agreed = await (offset > stableEnd
        ? this.#divergence.findOrCheckEnd(log, cursor)
        : this.#divergence.find(log, cursor));
      this.#endOffsets.learn(reader.key, stableEnd, askedAt);
      this.#readers.start(reader, { topicId: log.topicId, sourceId: log.sourceId, stableEnd });
      reader.checkedInEpoch = log.partition.currentLeaderEpoch;
      if (agreed) this.#deliveries.addDivergence(reader, agreed);
    });
    this.#wake?.();
  }

  async poll(): Promise<SourceEvent> {
    if (this.#closing) throw unavailable('The Kafka source is closed');
    const deadline = performance.now() + POLL_TIMEOUT_MS;
    this.#cluster.watch(this.#options.discoveryIntervalMs);
    let event = this.#nextEvent();
    while (!event && (await this.#waitForChange(deadline))) event = this.#nextEvent();
    // The next fetch, any heartbeat and a running checkpoint go before the caller sets to work.
    if (event?.kind === 'records') await yieldWhileBusy();
    return event ?? { kind: 'idle' };
  }

  async acknowledge(positions: Position[]): Promise<void> {
    if (positions.length === 0) return;
    await this.#membership.commit(positions).catch((error: unknown) => {
      this.#options.log.debug(messageOf(error));
    });
  }

  endOffset(partition: TopicPartition): number | undefined {
    return this.#endOffsets.current(partitionKey(partition));
  }

  endOffsetAgeMs(partition: TopicPartition): number | undefined {
    return this.#endOffsets.ageMs(partitionKey(partition));
  }

  assignment(): { partitions: TopicPartition[]; of: number } | undefined {
    return this.#membership.assignment;
  }

  problem(): string | undefined {
    return this.#failure()?.message;
  }

  close(): Promise<void> {
    this.#closing ??= this.#shutDown();
    return this.#closing;
  }

  /** @throws SourceChanged if the cursor is from another topic of that name */
  #withLogOf<T>(
    partition: TopicPartition,
    { sourceId }: Cursor,
    ask: (log: PartitionLog) => Promise<T>,
  ): Promise<T> {
    return withLog(this.#cluster, partition, (log) => {
      const change = identityChange(partition.topic, sourceId, log.sourceId);
      return change ? Promise.reject(change) : ask(log);
    });
  }

  async #shutDown(): Promise<void> {
    this.#endOffsets.close();
    this.#readers.revoke();
    this.#fetcher.close();
    this.#cluster.close();
    this.#wake?.();
    await this.#membership.leave().catch((error: unknown) => {
      this.#options.log.debug(messageOf(error));
    });
  }

  #nextEvent(): SourceEvent | undefined {
    const failure = this.#failure();
    if (failure && !failure.retryable) throw failure;
    this.#problemLog.observe(failure?.message);

    const change = this.#membership.advance();
    if (change?.kind === 'assigned') {
      this.#readers.assign(change.partitions);
      this.#endOffsets.watch(change.partitions);
      this.#warnOfUnknownRack();
    }
    if (change?.kind === 'revoking') {
      this.#warnOfVanished();
      this.#readers.revoke();
    }
    if (change) return change;

    const delivery = this.#deliveries.next();
    if (this.#cluster.view) this.#fetcher.pump(this.#cluster.view);
    return delivery ?? (this.#readers.caughtUp() ? { kind: 'end' } : undefined);
  }

  /** A pattern just stops matching a topic that is deleted, or that an ACL now hides. */
  #warnOfVanished(): void {
    const { view } = this.#cluster;
    for (const reader of view ? this.#readers.absentFrom(view) : []) {
      const from = reader.delivered.offset;
      const end = this.#endOffsets.last(reader.key) ?? from;
      const unread =
        end > from ? `offsets ${from}-${end - 1} and any later` : `any offsets from ${from} on`;
      this.#options.log.warn(
        `The broker no longer lists ${nameOf(reader)}; ${unread} were not read`,
      );
    }
  }

  #warnOfUnknownRack(): void {
    const { rack, log } = this.#options;
    const racks = new Set(
      [...(this.#cluster.view?.brokers.values() ?? [])].map((each) => each.rack),
    );
    if (rack === undefined || racks.has(rack)) return;
    const known = [...racks].filter(Boolean).sort().join(', ') || 'none';
    log.warn(
      `No Kafka broker is in the rack ${rack} (they have: ${known}); check source.kafka.rack`,
    );
  }

  /** The gravest thing that is wrong now. */
  #failure(): PipelineError | undefined {
    const { view } = this.#cluster;
    const failures = [
      view && this.#readers.changeIn(view),
      this.#cluster.failure,
      view && this.#missingTopics(view),
      this.#membership.failure,
      ...this.#readers.failures(),
      this.#endOffsets.failure(),
    ].filter((failure) => failure !== undefined);
    return failures.find((failure) => !failure.retryable) ?? failures[0];
  }

  #missingTopics({ topics }: ClusterView): PipelineError | undefined {
    const message = this.#subscription.missingFrom(topics);
    const reason = this.#options.untilCaughtUp ? 'InvalidSpec' : 'SourceUnavailable';
    return message === undefined ? undefined : new PipelineError(reason, message);
  }

  /** Says whether it is worth looking again. */
  async #waitForChange(deadline: number): Promise<boolean> {
    const leftMs = deadline - performance.now();
    if (leftMs <= 0) return false;
    let timer: NodeJS.Timeout | undefined;
    await new Promise<void>((resolve) => {
      this.#wake = resolve;
      timer = setTimeout(resolve, leftMs);
    });
    clearTimeout(timer);
    return !this.#closing;
  }
}
