import type { Literal } from './types.ts';

/** A figure for each column, by field id. */
export type ColumnMetric<T> = ReadonlyMap<number, T>;

export interface ColumnMetrics {
  columnSizes: ColumnMetric<number>;
  valueCounts: ColumnMetric<number>;
  nullValueCounts: ColumnMetric<number>;
  nanValueCounts: ColumnMetric<number>;
  /** In Iceberg's single-value binary form. */
  lowerBounds: ColumnMetric<Uint8Array>;
  upperBounds: ColumnMetric<Uint8Array>;
}

/** A data or delete file, as a manifest describes it. */
export interface DataFile extends ColumnMetrics {
  content: 'data' | 'position-deletes' | 'equality-deletes';
  path: string;
  format: string;
  specId: number;
  /** One value for each field of the partition spec, in its order. */
  partition: (Literal | null)[];
  recordCount: number;
  sizeInBytes: number;
  splitOffsets?: number[];
  equalityIds?: number[];
  sortOrderId?: number;
  /** From format v3: the id of its first row. */
  firstRowId?: number;
  /** The one data file that these position deletes are for. */
  referencedDataFile?: string;
  /** Where a deletion vector lies in its Puffin file. */
  contentOffset?: number;
  contentSize?: number;
  /** Present if another engine encrypted the file. */
  keyMetadata?: Uint8Array;
}

export function isVector({ format }: DataFile): boolean {
  return format.toUpperCase() === 'PUFFIN';
}

export function isParquet({ format }: DataFile): boolean {
  return format.toUpperCase() === 'PARQUET';
}
