import type { Logger } from 'pino';
import { messageOf } from '../../../iceberg/errors.ts';
import { release } from '../../../iceberg/release.ts';
import { encodeBatch, type Message } from '../../kafka/batch-writer.ts';
import type { BrokerLink } from '../../kafka/broker-link.ts';
import { fetchStableOffset } from '../../kafka/group-offsets.ts';
import type { Transaction } from '../../kafka/kafkajs-internals.ts';
import { produce } from '../../kafka/produce.ts';
import { isRetryable, PipelineError } from '../../model/errors.ts';
import type { ProducerMark } from '../../model/ledger/sink-position.ts';
import type { Stamp } from '../../model/ledger/stamp.ts';
import { type Continuity, partitionKey, type TopicPartition } from '../../model/source.ts';
import type { AdoptedPartition } from '../sink.ts';
import type { Destination } from './destination.ts';
import { onceFree } from './failures.ts';
import { type Note, resume } from './group-position.ts';
import { countSentAfter } from './sent-ahead.ts';

/** How long a dead process can hold up read_committed consumers, if no other takes over. */
const TRANSACTION_TIMEOUT_MS = 60_000;
const SEQUENCE_LIMIT = 2 ** 31;
const COORDINATOR = { group: 0, transaction: 1 };

export interface TransactionalProducerOptions {
  transactionalId: string;
  /** Where the position is committed. */
  anchor: TopicPartition & { groupId: string };
  stamp: Stamp;
  place: AdoptedPartition;
  /** The last that the ledger has, if it is of this topic and no replay has come since. */
  mark: ProducerMark | undefined;
  log: Logger;
}

interface Session {
  transaction: Transaction;
  coordinator: BrokerLink;
  group: BrokerLink;
  sequences: Map<number, number>;
  /** Of its last transaction, or else of its start. */
  mark: ProducerMark;
  /** Set while the group lacks the position: what was sent after this mark is unknown. */
  lostAfter: ProducerMark | undefined;
}

/**
 * Sends one source partition's messages, in transactions that also commit its position. A session
 * begins by fencing the one before and only then reads the position, so whoever holds it, and
 * whatever became of the last transaction, nothing is sent twice.
 */
export class TransactionalProducer {
  readonly #destination: Destination;
  readonly #options: TransactionalProducerOptions;
  /** Those that a checkpoint may still need, oldest first. */
  readonly #marks: ProducerMark[] = [];
  /** The position's metadata as it was first found. */
  #inherited: string | undefined;
  #session: Session | undefined;

  constructor(destination: Destination, options: TransactionalProducerOptions) {
    this.#destination = destination;
    this.#options = options;
    if (options.mark) this.#marks.push(options.mark);
  }

  async open(): Promise<Session> {
    return (this.#session ??= await this.#begin());
  }

  async send(messages: Message[], read: Continuity): Promise<void> {
    const session = await this.open();
    const fresh = messages.filter(({ offset }) => offset >= session.mark.offset);
    const last = fresh.at(-1);
    if (!last) return;
    if (session.lostAfter) {
      await this.#checkNothingSent(session, session.lostAfter, fresh);
      this.#marks.push(session.mark);
    }
    // Any failure ends the session.
    this.#session = undefined;
    this.#destination.guard.markWritten();
    const { time, sent } = session.mark;
    session.mark = {
      ...session.mark,
      ...{ time: Math.max(Date.now(), time + 1), offset: last.offset + 1 },
      sent: sent + fresh.length,
    };
    // Messages with no key go to one partition, so that they stay in order.
    const batches = this.#destination.assignPartitions(fresh, this.#options.place.partition);
    await this.#transact(session, batches, read);
    this.#marks.push(session.mark);
    session.lostAfter = undefined;
    this.#session = session;
  }

  /** The marks from the start of a delivered range to its end. Earlier ones are forgotten. */
  marksOf(from: number, to: number): ProducerMark[] {
    const first = this.#marks.findLastIndex(({ offset }) => offset <= from);
    this.#marks.splice(0, Math.max(first, 0));
    // A session may begin beyond the range, where another process had sent ahead.
    return this.#marks.filter(
      (mark, index) =>
        mark.offset <= to ||
        (mark.producerEpoch !== this.#marks[index - 1]?.producerEpoch &&
          (this.#marks[index - 1]?.offset ?? from) < to),
    );
  }

  /**
   * A group's offsets also expire while its partition is idle, so only the topic can tell.
   * @throws TargetChanged if these messages, or some of them, are in it already
   */
  async #checkNothingSent(session: Session, mark: ProducerMark, fresh: Message[]): Promise<void> {
    const { anchor, place, log } = this.#options;
    const lost = `the group ${anchor.groupId} has lost its position for ${partitionKey(place)}`;
    const count = await countSentAfter(this.#destination, mark, session.mark.producerId).catch(
      (error: unknown) => {
        if (isRetryable(error)) throw error;
        log.warn({ error: messageOf(error) }, `${lost}; messages may be sent a second time`);
        return 0;
      },
    );
    if (count === 0) return;
    const last = fresh[count - 1]?.offset;
    const offsets = `offsets ${fresh[0]?.offset ?? 0}${last === undefined ? ' and on' : `-${last}`}`;
    throw new PipelineError(
      'TargetChanged',
      `${lost}, and the topic ${this.#destination.topic} holds ${count} messages that no checkpoint has yet, ` +
        `of ${offsets}. Set the group's offset to the one after those, or send them again with a new source.replay`,
    );
  }

  async #begin(): Promise<Session> {
    const { transactionalId, anchor } = this.#options;
    const coordinator = await this.#destination.coordinator(
      transactionalId,
      COORDINATOR.transaction,
    );
    const group = await this.#destination.coordinator(anchor.groupId, COORDINATOR.group);
    const { producerId, producerEpoch } = await onceFree(() =>
      coordinator.call(`take the transactional id ${transactionalId}`, ({ broker }) =>
        broker.initProducerId({ transactionalId, transactionTimeout: TRANSACTION_TIMEOUT_MS }),
      ),
    );
    const committed = await onceFree(() =>
      group.call(`read the offsets of group ${anchor.groupId}`, (session) =>
        fetchStableOffset(session, anchor.groupId, anchor),
      ),
    );
    const { stamp, place } = this.#options;
    const before = this.#marks.findLast(({ sent }) => sent > 0);
    const destination = this.#destination;
    const isInherited = (this.#inherited ??= committed?.metadata ?? '') === committed?.metadata;
    const { isLost, ...start } = await resume(committed, {
      destination,
      stamp,
      place,
      mark: before,
      isInherited,
    });
    const mark = { producerId, producerEpoch, time: Date.now(), ...start };
    // Until the topic has been searched, it is not known that this one holds.
    if (!isLost) this.#marks.push(mark);
    return {
      transaction: { transactionalId, producerId, producerEpoch },
      coordinator,
      group,
      sequences: new Map(),
      mark,
      lostAfter: isLost ? before : undefined,
    };
  }

  #noteOf({ sent }: ProducerMark, { leaderEpoch, leaderEpochStart }: Continuity): Note {
    const { stamp, place } = this.#options;
    const { address, id } = this.#destination.guard.found;
    const { epoch, sourceId } = place;
    return {
      ...stamp,
      epoch,
      target: { address, id },
      sourceId,
      leaderEpoch,
      leaderEpochStart,
      sent,
    };
  }

  async #transact(
    session: Session,
    batches: Map<number, Message[][]>,
    read: Continuity,
  ): Promise<void> {
    const { transaction, coordinator, group, mark } = session;
    const { groupId, ...anchor } = this.#options.anchor;
    const task = `make a transaction as ${transaction.transactionalId}`;
    const topics = [{ topic: this.#destination.topic, partitions: [...batches.keys()] }];
    await onceFree(() =>
      coordinator.call(task, ({ broker }) => broker.addPartitionsToTxn({ ...transaction, topics })),
    );
    while (batches.size > 0) await this.#produceFirst(session, batches);
    await onceFree(() =>
      coordinator.call(task, ({ broker }) => broker.addOffsetsToTxn({ ...transaction, groupId })),
    );
    const partitions = [
      {
        partition: anchor.partition,
        offset: mark.offset,
        metadata: JSON.stringify(this.#noteOf(mark, read)),
      },
    ];
    await onceFree(() =>
      group.call(`commit the offsets of group ${groupId}`, ({ broker }) =>
        broker.txnOffsetCommit({
          ...transaction,
          groupId,
          topics: [{ topic: anchor.topic, partitions }],
        }),
      ),
    );
    await onceFree(() =>
      coordinator.call(task, ({ broker }) =>
        broker.endTxn({ ...transaction, transactionResult: true }),
      ),
    );
  }

  /** Takes the first batch of each partition, in one request for each leader. */
  async #produceFirst(
    { transaction, sequences, mark }: Session,
    batches: Map<number, Message[][]>,
  ): Promise<void> {
    const { topic } = this.#destination;
    const byLeader = new Map<BrokerLink, [number, Buffer][]>();
    for (const [partition, queue] of batches) {
      const messages = queue.shift() ?? [];
      if (queue.length === 0) batches.delete(partition);
      const sequence = sequences.get(partition) ?? 0;
      sequences.set(partition, (sequence + messages.length) % SEQUENCE_LIMIT);
      const leader = this.#destination.leaderOf(partition);
      byLeader.set(leader, [
        ...(byLeader.get(leader) ?? []),
        [partition, encodeBatch(messages, mark, sequence)],
      ]);
    }
    await Promise.all(
      [...byLeader].map(([leader, encoded]) =>
        leader.call(`write to topic ${topic}`, (session) =>
          produce(session, { ...transaction, topic, batches: encoded }),
        ),
      ),
    );
    for (const [, encoded] of [...byLeader.values()].flat()) release(encoded);
  }
}
