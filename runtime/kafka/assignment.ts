/*
 * Members and assignments are in the standard consumer encoding, which lag tools can read. Each
 * member adds how many partitions it sees in each topic. So the leader needs no metadata about
 * topics that only others read, and a member that sees a change forces a rebalance by rejoining.
 */
import type { TopicPartition } from '../model/source.ts';
import { WireReader, WireWriter } from './wire.ts';

export const PROTOCOL_TYPE = 'consumer';
export const PROTOCOL_NAME = 'frazil-even';

/** The number of partitions, by topic. */
export type MemberSubscription = Map<string, number>;

/** Gives each partition to the member with the fewest so far, of those that want it. */
export function assign(members: Map<string, MemberSubscription>): Map<string, TopicPartition[]> {
  const shares = new Map<string, TopicPartition[]>();
  const contests = new Map<string, { partition: TopicPartition; takers: TopicPartition[][] }>();
  for (const [memberId, subscription] of [...members].sort(([a], [b]) => compare(a, b))) {
    const share: TopicPartition[] = [];
    shares.set(memberId, share);
    for (const [topic, count] of subscription) {
      for (let partition = 0; partition < count; partition++) {
        const key = `${topic}:${partition}`;
        const contest = contests.get(key) ?? { partition: { topic, partition }, takers: [] };
        contests.set(key, contest);
        contest.takers.push(share);
      }
    }
  }
  // Partitions that few can take go first, and the others even things out.
  const ordered = [...contests.values()].sort(
    (a, b) => a.takers.length - b.takers.length || byName(a.partition, b.partition),
  );
  for (const { partition, takers } of ordered) {
    takers.reduce((least, share) => (share.length < least.length ? share : least)).push(partition);
  }
  for (const share of shares.values()) share.sort(byName);
  return shares;
}

export function encodeSubscription(subscription: MemberSubscription): Buffer {
  const counts = new WireWriter();
  const out = new WireWriter().int16(0);
  out.array([...subscription], ([topic, count]) => {
    out.string(topic);
    counts.int32(count);
  });
  return out.bytes(counts.finish()).finish();
}

export function decodeSubscription(bytes: Buffer): MemberSubscription {
  const wire = new WireReader(bytes);
  wire.int16(); // version
  const topics = wire.array(() => wire.string());
  const counts = new WireReader(wire.bytes());
  return new Map(topics.map((topic) => [topic, counts.int32()]));
}

export function encodeShare(share: TopicPartition[]): Buffer {
  const out = new WireWriter().int16(0);
  out.array(groupByTopic(share), ({ topic, partitions }) => {
    out.string(topic).array(partitions, ({ partition }) => out.int32(partition));
  });
  return out.bytes(Buffer.alloc(0)).finish();
}

export function decodeShare(bytes: Buffer): TopicPartition[] {
  if (bytes.length === 0) return [];
  const wire = new WireReader(bytes);
  wire.int16(); // version
  const topics = wire.array(() => {
    const topic = wire.string();
    return wire.array(() => ({ topic, partition: wire.int32() }));
  });
  return topics.flat();
}

export function groupByTopic<T extends TopicPartition>(
  items: T[],
): { topic: string; partitions: T[] }[] {
  const groups = new Map<string, T[]>();
  for (const item of items) {
    const group = groups.get(item.topic) ?? [];
    groups.set(item.topic, group);
    group.push(item);
  }
  return [...groups].map(([topic, partitions]) => ({ topic, partitions }));
}

function byName(a: TopicPartition, b: TopicPartition): number {
  return compare(a.topic, b.topic) || a.partition - b.partition;
}

/** Unlike `localeCompare`, the same in every pod. */
function compare(a: string, b: string): number {
  return Number(a > b) - Number(a < b);
}
