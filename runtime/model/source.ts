export interface TopicPartition {
  topic: string;
  partition: number;
}

export interface PartitionOffset extends TopicPartition {
  offset: number;
}

export function partitionKey({ topic, partition }: TopicPartition): string {
  return `${topic}:${partition}`;
}

/** Where a record's parts lie in a batch's bytes. A length of -1 is a null. */
export interface Slices {
  starts: Int32Array;
  lengths: Int32Array;
}

export function nullSlices(count: number): Slices {
  return { starts: new Int32Array(count), lengths: new Int32Array(count).fill(-1) };
}

/** The values of some records. */
export type Values = Pick<RecordBatch, 'bytes' | 'values' | 'count'>;

/**
 * The records of one partition from offset `from` up to, but not including, `to`. An offset in that
 * range with no record is absent at the source. The arrays hold at least `count` entries, and they
 * and the bytes may be reused once the next batch is asked for.
 */
export interface RecordBatch extends TopicPartition {
  from: number;
  to: number;
  count: number;
  bytes: Buffer;
  offsets: Float64Array;
  /** Milliseconds since 1970; negative where the record has none. */
  timestamps: Float64Array;
  keys: Slices;
  values: Slices;
  /** Still in Kafka's encoding, starting at the header count. */
  headers: Slices;
  /** For sources that can change in place: a digest of everything before `to`. */
  fingerprint?: string;
  /** The partition leader epoch of the last Kafka batch before `to`, be it control or aborted. */
  leaderEpoch?: number;
  /** As in a cursor at `to`. */
  leaderEpochStart?: number;
}

/** The place to read on from, with what is needed to tell that the source is still the same. */
export interface Cursor {
  offset: number;
  /** Changes when the partition is replaced by another of the same name. */
  sourceId: string;
  fingerprint?: string;
  /** The leader epoch of the last Kafka batch before `offset`. Without it, no divergence shows. */
  leaderEpoch?: number;
  /** What was read from here to `offset` is all of that epoch, and gone if the log lacks the epoch. */
  leaderEpochStart?: number;
}

/** What tells whether the source still holds the same records before an offset. */
export type Continuity = Pick<Cursor, 'fingerprint' | 'leaderEpoch' | 'leaderEpochStart'>;

/** Offsets from `from` up to, but not including, `to`. */
export interface ReadRange extends TopicPartition, Continuity {
  from: number;
  to: number;
}

export function continuityOf({
  fingerprint,
  leaderEpoch,
  leaderEpochStart,
}: Continuity): Continuity {
  return { fingerprint, leaderEpoch, leaderEpochStart };
}

export const FILE_SOURCE_ID = 'file';
export const LETTERS_SOURCE_ID = 'dead-letters';

export type StartPoint = 'earliest' | 'latest' | { offset: number } | { time: Date };

export type SourceEvent =
  /** These are all of this process's partitions. None is read until `seek` names it. */
  | { kind: 'assigned'; partitions: TopicPartition[] }
  /** Every partition is about to be given up. The group waits until the next `poll`. */
  | { kind: 'revoking' }
  /** Batches are decoded as they are iterated; iterate them all before the next call. */
  | { kind: 'records'; batches: Iterable<RecordBatch> }
  /** Retention removed these offsets unread. The partition goes on from `to`, with no epoch. */
  | ({ kind: 'lost'; from: number; to: number } & TopicPartition)
  /**
   * The log no longer holds what was read before the fetch position, as after an unclean leader
   * election. The two agree up to `cursor`. The partition delivers nothing until `seek` names it.
   */
  | ({ kind: 'diverged'; cursor: Cursor } & TopicPartition)
  | { kind: 'idle' }
  /** A bounded source has delivered everything. */
  | { kind: 'end' };

/**
 * Records are pulled, so a reader that stops calling `poll` stops the fetching.
 * A method throws a `PipelineError`: SourceUnavailable if trying again may help, another if not.
 */
export interface Source {
  /** Every partition of the source, whoever reads it. */
  partitions(): Promise<TopicPartition[]>;
  locate(partition: TopicPartition, point: StartPoint): Promise<Cursor>;
  /** Where a consumer group that has stopped would have read on, in each partition. */
  leftBy?(group: string, partitions: TopicPartition[]): Promise<(number | undefined)[]>;
  /** Where the log last agrees with what was read before the cursor, if it has diverged from that. */
  findDivergence?(partition: TopicPartition, cursor: Cursor): Promise<Cursor | undefined>;
  /**
   * Reads on from the cursor, dropping whatever was fetched ahead. The partition's next batch or
   * loss begins exactly there, and each later one begins where the one before it ended.
   * @throws SourceChanged if the cursor belongs to other data than the partition now holds
   */
  seek(partition: TopicPartition, cursor: Cursor): Promise<void>;
  /** Resolves within about half a second, with `idle` if nothing else. It rides out outages. */
  poll(): Promise<SourceEvent>;
  /** Tells lag tools how far these partitions have landed. It never fails. */
  acknowledge(positions: PartitionOffset[]): Promise<void>;
  /** The offset after the last readable record; undefined if that is not known, or not lately. */
  endOffset(partition: TopicPartition): number | undefined;
  /** For how long the end of a partition that grows has not been seen. */
  endOffsetAgeMs?(partition: TopicPartition): number | undefined;
  /** For a source that is shared: this process's partitions, of how many. None in a rebalance. */
  assignment?(): { partitions: TopicPartition[]; of: number } | undefined;
  /** Why records cannot be read right now, if they cannot. */
  problem(): string | undefined;
  close(): Promise<void>;
}
