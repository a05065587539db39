import type { ProgressReport } from '../../crds/pod-reports.ts';
import {
  partitionKey,
  type PartitionOffset,
  type Source,
  type TopicPartition,
} from '../model/source.ts';

export interface Lag {
  /** A partition has none while its end or its position is not known. */
  partitions: (TopicPartition & { lag: number | undefined })[];
  /** Undefined unless it covers all of this process's partitions. */
  total: number | undefined;
  coverage: ProgressReport['coverage'];
  /** Of the end offset that was seen longest ago. */
  ageMs: number;
}

export const UNKNOWN_LAG: Lag = { partitions: [], total: undefined, coverage: undefined, ageMs: 0 };

/** How far the committed positions are behind the source. */
export function measureLag(source: Source, positions: PartitionOffset[]): Lag {
  const assignment = source.assignment?.();
  const offsets = new Map(positions.map((each) => [partitionKey(each), each.offset]));
  const partitions = (assignment?.partitions ?? positions).map(({ topic, partition }) => {
    const offset = offsets.get(partitionKey({ topic, partition }));
    const end = source.endOffset({ topic, partition });
    const lag = end === undefined || offset === undefined ? undefined : Math.max(0, end - offset);
    return { topic, partition, lag };
  });
  // In a rebalance a process holds no partition, which says nothing of the backlog.
  const isKnown =
    (assignment !== undefined || partitions.length > 0) &&
    partitions.every(({ lag }) => lag !== undefined);
  return {
    partitions,
    total: isKnown ? partitions.reduce((sum, { lag = 0 }) => sum + lag, 0) : undefined,
    coverage: assignment && { partitions: partitions.length, of: assignment.of },
    ageMs: partitions.reduce((most, each) => Math.max(most, source.endOffsetAgeMs?.(each) ?? 0), 0),
  };
}
