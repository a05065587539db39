import type { LedgerState, Move } from '../ledger/state.ts';
import { partitionKey, type TopicPartition } from '../source/source.ts';

/**
 * The event time before which a target is complete once this checkpoint is published; undefined
 * until every partition has had one. Another partition's last checkpoint may still be unpublished,
 * so it counts only as far as the one before.
 */
export function watermarkAfter(
  moves: Move[],
  others: { partitions: TopicPartition[]; ledger: LedgerState; published: ReadonlySet<string> },
  maxOutOfOrdernessMs: number,
): string | undefined {
  const moved = new Map(moves.map((move) => [partitionKey(move), move.to]));
  let earliest = Infinity;
  for (const partition of others.partitions) {
    const key = partitionKey(partition);
    const position = moved.get(key) ?? others.ledger.position(partition);
    const time = others.published.has(key) ? position?.eventTime : position?.priorEventTime;
    earliest = Math.min(earliest, time ?? -Infinity);
  }
  const watermark = new Date(earliest - maxOutOfOrdernessMs);
  return watermark.getTime() >= 0 ? watermark.toISOString() : undefined;
}
