import { setTimeout as sleep } from 'node:timers/promises';
import { javaCommand } from '../support/java.ts';
import { startJsonLines } from '../support/json-lines.ts';
import { libraries } from './node.ts';

const TIMEOUT_MS = 120_000;

export interface TopicPartition {
  topic: string;
  partition: number;
}

export interface PartitionState extends TopicPartition {
  /** Null while the partition is offline. */
  leader: number | null;
  /** The preferred leader is first. */
  replicas: number[];
  /** In ascending order. */
  isr: number[];
}

export interface ClusterAdmin {
  /** Returns once each partition has a leader. */
  createTopic(topic: string, partitions?: number): Promise<void>;
  /** As one broker knows it, which can be a moment behind the controller. */
  describePartition(target: TopicPartition): Promise<PartitionState>;
  /** Waits until every replica of every partition is in sync, those of internal topics too. */
  waitForFullIsr(): Promise<void>;
  /** A clean election, of broker `to` or else of a follower. Returns the new leader. */
  moveLeader(target: TopicPartition, to?: number): Promise<number>;
  /** Asks for an election until broker `winner` leads. */
  elect(target: TopicPartition, type: 'PREFERRED' | 'UNCLEAN', winner: number): Promise<void>;
  stop(): Promise<void>;
}

/** Kafka's Java admin client, since kafkajs cannot call an election. */
export async function startAdmin(servers: string): Promise<ClusterAdmin> {
  const command = await javaCommand({ libraries, classes: ['ClusterAdmin'], heapMiB: 128 }, [
    servers,
  ]);
  const { call, stop } = await startJsonLines('Kafka admin', command);
  const describe = (topic: string) => call<PartitionState[]>('describe', { topic });

  const admin: ClusterAdmin = {
    async createTopic(topic, partitions = 1) {
      await call('createTopic', { topic, partitions });
      await retry(async () => (await describe(topic)).forEach(requireLeader));
    },
    async describePartition({ topic, partition }) {
      const state = (await describe(topic)).find((each) => each.partition === partition);
      if (!state) throw new Error(`${topic} has no partition ${partition}`);
      return state;
    },
    waitForFullIsr: () =>
      retry(async () => (await call<PartitionState[]>('describeAll')).forEach(requireFullIsr)),
    async moveLeader(target, to) {
      const state = await admin.describePartition(target);
      const winner = to ?? state.isr.find((id) => id !== state.leader);
      if (winner === undefined || !state.replicas.includes(winner)) {
        throw new Error(`No such replica can take over ${JSON.stringify(state)}`);
      }
      const replicas = [winner, ...state.replicas.filter((id) => id !== winner)];
      await retry(() => call('reassign', { ...target, replicas }));
      await admin.elect(target, 'PREFERRED', winner);
      return winner;
    },
    elect: (target, type, winner) =>
      retry(async () => {
        if ((await admin.describePartition(target)).leader === winner) return;
        await call('elect', { ...target, type });
        throw new Error(`Broker ${winner} does not lead ${target.topic}-${target.partition}`);
      }),
    stop,
  };
  return admin;
}

function requireLeader(state: PartitionState): void {
  if (state.leader === null) throw new Error(`No leader in ${JSON.stringify(state)}`);
}

function requireFullIsr(state: PartitionState): void {
  requireLeader(state);
  if (state.isr.length < state.replicas.length) {
    throw new Error(`A replica is out of sync in ${JSON.stringify(state)}`);
  }
}

/** Brokers learn of each change some time after the controller has made it. */
async function retry(attempt: () => Promise<unknown>): Promise<void> {
  const deadline = Date.now() + TIMEOUT_MS;
  for (;;) {
    try {
      return void (await attempt());
    } catch (error) {
      if (Date.now() > deadline) throw error;
    }
    await sleep(200);
  }
}
