/** A manifest's entries in the shape of their Avro form. Older writers lack the optional fields. */
import { IcebergError } from '../errors.ts';
import type { ColumnMetric, DataFile } from '../spec/data-file.ts';
import type { PartitionLayout, PartitionRecord } from './partition-layout.ts';

export const STATUS = { existing: 0, added: 1, deleted: 2 } as const;

const CONTENTS: DataFile['content'][] = ['data', 'position-deletes', 'equality-deletes'];

type Pairs<T> = { key: number; value: T }[] | null;

export interface EntryRecord {
  status: number;
  snapshot_id: bigint | null;
  sequence_number?: number | null;
  file_sequence_number?: number | null;
  data_file: FileRecord;
}

interface FileRecord {
  content?: number;
  file_path: string;
  file_format: string;
  partition: PartitionRecord;
  record_count: number;
  file_size_in_bytes: number;
  column_sizes?: Pairs<number>;
  value_counts?: Pairs<number>;
  null_value_counts?: Pairs<number>;
  nan_value_counts?: Pairs<number>;
  lower_bounds?: Pairs<Buffer>;
  upper_bounds?: Pairs<Buffer>;
  key_metadata?: Buffer | null;
  split_offsets?: number[] | null;
  equality_ids?: number[] | null;
  sort_order_id?: number | null;
  first_row_id?: number | null;
  referenced_data_file?: string | null;
  content_offset?: number | null;
  content_size_in_bytes?: number | null;
}

export function toFileRecord(file: DataFile, layout: PartitionLayout): Required<FileRecord> {
  return {
    content: CONTENTS.indexOf(file.content),
    file_path: file.path,
    file_format: file.format,
    partition: layout.toRecord(file.partition),
    record_count: file.recordCount,
    file_size_in_bytes: file.sizeInBytes,
    column_sizes: toPairs(file.columnSizes, Number),
    value_counts: toPairs(file.valueCounts, Number),
    null_value_counts: toPairs(file.nullValueCounts, Number),
    nan_value_counts: toPairs(file.nanValueCounts, Number),
    lower_bounds: toPairs(file.lowerBounds, asBuffer),
    upper_bounds: toPairs(file.upperBounds, asBuffer),
    key_metadata: file.keyMetadata ? asBuffer(file.keyMetadata) : null,
    split_offsets: file.splitOffsets ?? null,
    equality_ids: file.equalityIds ?? null,
    sort_order_id: file.sortOrderId ?? null,
    first_row_id: file.firstRowId ?? null,
    referenced_data_file: file.referencedDataFile ?? null,
    content_offset: file.contentOffset ?? null,
    content_size_in_bytes: file.contentSize ?? null,
  };
}

export function fromFileRecord(record: FileRecord, layout: PartitionLayout): DataFile {
  const content = CONTENTS[record.content ?? 0];
  if (!content) {
    throw new IcebergError('Unsupported', `${record.file_path} holds an unknown kind of content`);
  }
  return {
    content,
    path: record.file_path,
    format: record.file_format,
    specId: layout.spec['spec-id'],
    partition: layout.fromRecord(record.partition),
    recordCount: record.record_count,
    sizeInBytes: record.file_size_in_bytes,
    columnSizes: fromPairs(record.column_sizes),
    valueCounts: fromPairs(record.value_counts),
    nullValueCounts: fromPairs(record.null_value_counts),
    nanValueCounts: fromPairs(record.nan_value_counts),
    lowerBounds: fromPairs(record.lower_bounds),
    upperBounds: fromPairs(record.upper_bounds),
    ...(record.key_metadata && { keyMetadata: record.key_metadata }),
    ...(record.split_offsets && { splitOffsets: record.split_offsets }),
    ...(record.equality_ids && { equalityIds: record.equality_ids }),
    ...(typeof record.sort_order_id === 'number' && { sortOrderId: record.sort_order_id }),
    ...(typeof record.first_row_id === 'number' && { firstRowId: record.first_row_id }),
    ...(record.referenced_data_file && { referencedDataFile: record.referenced_data_file }),
    ...(typeof record.content_offset === 'number' && {
      contentOffset: record.content_offset,
      contentSize: record.content_size_in_bytes ?? 0,
    }),
  };
}

function toPairs<T, Stored>(metric: ColumnMetric<T>, store: (value: T) => Stored): Pairs<Stored> {
  if (metric.size === 0) return null;
  return Array.from(metric, ([key, value]) => ({ key, value: store(value) }));
}

function fromPairs<T>(pairs: Pairs<T> | undefined): ColumnMetric<T> {
  return new Map(pairs?.map(({ key, value }) => [key, value]));
}

export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes);
}
