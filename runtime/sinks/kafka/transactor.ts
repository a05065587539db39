import { z } from 'zod';
import { PipelineError } from '../../errors.ts';
import { checkStamp, type Stamp, stamp } from '../../ledger/stamp.ts';
import type { BrokerLink } from '../../source/kafka/broker-link.ts';
import type { Transaction } from '../../source/kafka/kafkajs-internals.ts';
import type { TopicPartition } from '../../source/source.ts';
import type { Destination } from './destination.ts';
import { onceFree } from './failures.ts';
import { encodeBatch, type Message } from './record-batch.ts';
import { fetchStableOffset } from '../../source/kafka/group-offsets.ts';
import { produce } from './produce.ts';

/** How long a dead process can hold up read_committed consumers, if no other takes over. */
const TRANSACTION_TIMEOUT_MS = 60_000;
const SEQUENCE_LIMIT = 2 ** 31;
const COORDINATOR = { group: 0, transaction: 1 };

const note = stamp.extend({ epoch: z.int() });

export interface TransactorOptions {
  transactionalId: string;
  /** Where the position is committed. */
  anchor: TopicPartition & { groupId: string };
  stamp: Stamp;
  epoch: number;
}

interface Session {
  transaction: Transaction;
  coordinator: BrokerLink;
  group: BrokerLink;
  sequences: Map<number, number>;
  /** Every message before this offset of the source has been committed. */
  position: number;
}

/**
 * Sends one source partition's messages, in transactions that also commit its position. A session
 * begins by fencing the one before and only then reads the position, so whoever holds it, and
 * whatever became of the last transaction, nothing is sent twice.
 */
export class Transactor {
  readonly #destination: Destination;
  readonly #options: TransactorOptions;
  #session: Session | undefined;

  constructor(destination: Destination, options: TransactorOptions) {
    this.#destination = destination;
    this.#options = options;
  }

  async open(): Promise<Session> {
    return (this.#session ??= await this.#begin());
  }

  /** @param fallback where messages with no key go, so that they stay in order */
  async send(messages: Message[], fallback: number): Promise<void> {
    const session = await this.open();
    const fresh = messages.filter(({ offset }) => offset >= session.position);
    const last = fresh.at(-1);
    if (!last) return;
    // Any failure ends the session.
    this.#session = undefined;
    await this.#transact(session, this.#destination.deal(fresh, fallback), last.offset + 1);
    session.position = last.offset + 1;
    this.#session = session;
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
    const position = committed && this.#isOurs(committed.metadata) ? committed.offset : 0;
    return {
      transaction: { transactionalId, producerId, producerEpoch },
      coordinator,
      group,
      sequences: new Map(),
      position,
    };
  }

  /** A position from before a replay is not. One that a person has set is. */
  #isOurs(metadata: string): boolean {
    const { stamp: current, epoch } = this.#options;
    if (!metadata.startsWith('{')) return true;
    const found = note.parse(JSON.parse(metadata));
    checkStamp(found, current, `the topic ${this.#destination.topic}`);
    if (found.ledger !== current.ledger || found.epoch <= epoch)
      return found.ledger === current.ledger && found.epoch === epoch;
    throw new PipelineError('Superseded', 'a process with a newer replay has written to the topic');
  }

  async #transact(
    session: Session,
    batches: Map<number, Message[][]>,
    offset: number,
  ): Promise<void> {
    const { transaction, coordinator, group } = session;
    const {
      anchor: { groupId, ...anchor },
      stamp: current,
      epoch,
    } = this.#options;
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
      { partition: anchor.partition, offset, metadata: JSON.stringify({ ...current, epoch }) },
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
    { transaction, sequences }: Session,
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
        [partition, encodeBatch(messages, transaction, sequence)],
      ]);
    }
    await Promise.all(
      [...byLeader].map(([leader, encoded]) =>
        leader.call(`write to topic ${topic}`, (session) =>
          produce(session, { ...transaction, topic, batches: encoded }),
        ),
      ),
    );
  }
}
