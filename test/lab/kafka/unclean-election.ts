import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { ClusterAdmin, TopicPartition } from './admin.ts';
import type { KafkaNode } from './node.ts';

/** The records from `truncatedTo` up to, and not including, `previousEnd` are gone. */
export interface Truncation {
  leader: number;
  /** The offset that the next record gets. */
  truncatedTo: number;
  /** The old leader's log end offset. */
  previousEnd: number;
}

/** Elects a follower that was down during `whileBehind`. The other replicas then truncate to it. */
export async function electUncleanly(
  { admin, broker }: { admin: ClusterAdmin; broker: (id: number) => KafkaNode },
  target: TopicPartition,
  whileBehind: () => Promise<unknown>,
): Promise<Truncation> {
  await admin.waitForFullIsr();
  const { leader, replicas } = await admin.describePartition(target);
  const [stale, ...followers] = replicas.filter((id) => id !== leader);
  if (leader === null || stale === undefined) {
    throw new Error(`${target.topic}-${target.partition} needs a leader and a follower`);
  }
  const startAll = () => Promise.all(replicas.map((id) => broker(id).start()));

  let truncation: Truncation;
  try {
    await broker(stale).stop('SIGTERM');
    await whileBehind();
    // The leader goes last, or it would hand over to a follower.
    for (const id of [...followers, leader]) await broker(id).stop('SIGTERM');
    const ends = await Promise.all(replicas.map((id) => logEndOffset(broker(id), target)));
    const truncatedTo = await logEndOffset(broker(stale), target);
    truncation = { leader: stale, truncatedTo, previousEnd: Math.max(...ends) };
    await broker(stale).start();
    await admin.elect(target, 'UNCLEAN', stale);
  } finally {
    await startAll();
  }
  await admin.waitForFullIsr();
  return truncation;
}

/**
 * A controlled shutdown flushes each log and records its end as the recovery point. Unlike an
 * answer from a running broker, that is exact while producers are at work.
 */
async function logEndOffset(stopped: KafkaNode, target: TopicPartition): Promise<number> {
  const path = join(stopped.dataFolder, 'recovery-point-offset-checkpoint');
  const prefix = `${target.topic} ${target.partition} `;
  const line = (await readFile(path, 'utf8')).split('\n').find((each) => each.startsWith(prefix));
  if (!line) throw new Error(`${path} lacks ${target.topic}-${target.partition}`);
  return Number(line.slice(prefix.length));
}
