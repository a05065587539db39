import type { Workspace } from '../../iceberg/parquet/workspace.ts';
import type { SinkPosition, SinkPositions } from '../model/ledger/sink-position.ts';
import type { Stamp } from '../model/ledger/stamp.ts';
import type { Cursor, TopicPartition } from '../model/source.ts';

/** A partition, at the offset from which it will be read. */
export interface Place extends TopicPartition {
  epoch: number;
  offset: number;
  sourceId: string;
  /** From the ledger, by the sink's name. */
  sinks: SinkPositions | undefined;
  /** As the source's, for this partition. */
  findDivergence(cursor: Cursor): Promise<Cursor | undefined>;
}

export type LeaderEpoch = Pick<Cursor, 'leaderEpoch' | 'leaderEpochStart'>;

export interface Delivery {
  /** By slot, each with the leader epoch of the last batch that was read. */
  partitions: (TopicPartition & LeaderEpoch)[];
  /** Gives each row's slot and offset, and then its columns, in order of the first two. */
  query: string;
  columns: string[];
}

/** A checkpoint's offsets of one partition, all delivered. */
export interface DeliveredRange extends TopicPartition {
  epoch: number;
  from: number;
  to: number;
}

/** What the ledger is to keep of a range that a sink took rows of. */
export interface Receipt {
  position: SinkPosition;
  /** For the range's row, among its routes. */
  marks?: Buffer | undefined;
}

/**
 * A sink that takes rows as they come, ahead of their checkpoint.
 * Its methods throw a `PipelineError`, and after SinkUnavailable may be called again.
 */
export interface LiveSink {
  connect(): Promise<void>;
  /** These are all the partitions that it will be given rows of. */
  adopt(places: Place[], stamp: Stamp): Promise<void>;
  deliver(workspace: Workspace, delivery: Delivery): Promise<void>;
  /** @throws TargetChanged if what was delivered went to a topic or table that is no longer there */
  verify(): Promise<void>;
  receiptOf(range: DeliveredRange, before: SinkPosition | undefined): Receipt;
  close(): Promise<void>;
}
