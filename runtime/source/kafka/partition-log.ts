import { setTimeout as sleep } from 'node:timers/promises';
import { PipelineError } from '../../errors.ts';
import type { StartPoint, TopicPartition } from '../source.ts';
import type { BrokerLink } from './broker-link.ts';
import type { Cluster, ClusterView } from './cluster.ts';
import { BrokerError, isTransient, nameOf, retryDelayMs, unavailable } from './failures.ts';
import { READ_COMMITTED } from './fetch-request.ts';
import { formatSourceId } from './identity.ts';

const READ_UNCOMMITTED = 0;
const LATEST = -1;
const EARLIEST = -2;
const ATTEMPTS = 5;

/** Asks a partition's leader about its offsets. */
export class PartitionLog {
  readonly topicId?: string;
  readonly sourceId: string;
  readonly #partition: TopicPartition;
  readonly #leader?: BrokerLink;

  constructor(cluster: Cluster, view: ClusterView, partition: TopicPartition) {
    const topic = view.topics.get(partition.topic);
    if (!topic) throw unavailable(`Topic ${partition.topic} does not exist`);
    const address = view.brokers.get(topic.leaders.get(partition.partition)?.nodeId ?? -1);
    this.topicId = topic.id;
    this.sourceId = formatSourceId(view.clusterId, topic.id);
    this.#partition = partition;
    this.#leader = address && cluster.link(address);
  }

  start(): Promise<number> {
    return this.#offsetAt(EARLIEST, READ_COMMITTED);
  }

  /** Where the first open transaction begins, or else the end. */
  stableEnd(): Promise<number> {
    return this.#offsetAt(LATEST, READ_COMMITTED);
  }

  end(): Promise<number> {
    return this.#offsetAt(LATEST, READ_UNCOMMITTED);
  }

  async locate(point: StartPoint): Promise<number> {
    if (point === 'earliest') return this.start();
    if (point === 'latest') return this.stableEnd();
    if ('time' in point) return this.#firstAtOrAfter(point.time);
    const [start, end] = await Promise.all([this.start(), this.end()]);
    const { offset } = point;
    if (Number.isInteger(offset) && start <= offset && offset <= end) return offset;
    throw new PipelineError(
      'InvalidSpec',
      `Offset ${offset} is outside ${nameOf(this.#partition)}, which runs from ${start} to ${end}`,
    );
  }

  async #firstAtOrAfter(time: Date): Promise<number> {
    if (Number.isNaN(time.getTime())) {
      throw new PipelineError('InvalidSpec', 'The time to start from is not a valid date');
    }
    // The end is read first, so that a record which arrives in between is not skipped.
    const end = await this.stableEnd();
    const found = await this.#offsetAt(Math.max(time.getTime(), 0), READ_COMMITTED);
    return found < 0 ? end : found;
  }

  async #offsetAt(timestamp: number, isolationLevel: number): Promise<number> {
    const { topic, partition } = this.#partition;
    const task = `find the offsets of ${nameOf(this.#partition)}`;
    if (!this.#leader) throw unavailable(`Cannot ${task}: it has no leader`);
    const topics = [{ topic, partitions: [{ partition, timestamp }] }];
    const { responses } = await this.#leader.call(task, ({ broker }) =>
      broker.listOffsets({ isolationLevel, topics }),
    );
    const answer = responses[0]?.partitions[0];
    if (!answer) throw unavailable(`Cannot ${task}: the broker left it out of its answer`);
    return Number(answer.offset);
  }
}

/** Runs `ask` against the partition's leader, following it if it has just moved. */
export async function withLog<T>(
  cluster: Cluster,
  partition: TopicPartition,
  ask: (log: PartitionLog) => Promise<T>,
): Promise<T> {
  let view = recentView(cluster, partition) ?? (await cluster.refresh());
  for (let attempt = 1; ; attempt++) {
    try {
      return await ask(new PartitionLog(cluster, view, partition));
    } catch (error) {
      const leaderMoved = error instanceof BrokerError && isTransient(error);
      if (!leaderMoved || attempt === ATTEMPTS) throw error;
    }
    await sleep(retryDelayMs(attempt));
    view = await cluster.refresh();
  }
}

/**
 * Describing every partition for the sake of each would take quadratic time, so a view serves for
 * a millisecond per partition. The fetch checks the topic's id again in any case.
 */
function recentView(
  { view }: Cluster,
  { topic, partition }: TopicPartition,
): ClusterView | undefined {
  if (!view?.topics.get(topic)?.leaders.has(partition)) return undefined;
  let partitions = 0;
  for (const { leaders } of view.topics.values()) partitions += leaders.size;
  return performance.now() - view.askedAt < Math.min(partitions, 1000) ? view : undefined;
}
