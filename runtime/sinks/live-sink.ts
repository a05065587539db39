import type { Workspace } from '../../iceberg/parquet/workspace.ts';
import type { Stamp } from '../ledger/stamp.ts';
import type { TopicPartition } from '../source/source.ts';

export interface Place extends TopicPartition {
  epoch: number;
}

export interface Delivery {
  /** By slot. */
  partitions: TopicPartition[];
  /** Gives each row's slot and offset, and then its columns, in order of the first two. */
  query: string;
  columns: string[];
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
  close(): Promise<void>;
}
