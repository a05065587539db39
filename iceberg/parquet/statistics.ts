/** What the footer of a file that DuckDB wrote says about each column. */
import { compareLiterals, decodeLiteral } from '../spec/literal.ts';
import { decimalOf, type Literal, type PrimitiveType } from '../spec/types.ts';
import type { Leaf } from './columns.ts';
import type { ColumnChunk, ParquetFile } from './footer.ts';

const MAX_INTEGER_DECIMAL_DIGITS = 18;

/** No value lies outside it. The ends of a long string or binary need not be values themselves. */
export interface Range {
  lower: Literal;
  upper: Literal;
}

export interface ColumnStatistics {
  leaf: Leaf;
  sizeInBytes: number;
  valueCount: number;
  /** Counts the rows where a parent is null or empty too. */
  nullCount: number | undefined;
  /** DuckDB gives none for a NaN, an infinity or long text that it cannot cut. */
  range: Range | undefined;
}

export function columnStatistics(file: ParquetFile, leaves: Leaf[]): ColumnStatistics[] {
  return leaves.map((leaf, index) => {
    const chunks = file.rowGroups.flatMap((group) => group.columns[index] ?? []);
    const sum = (figure: (chunk: ColumnChunk) => number): number =>
      chunks.reduce((total, chunk) => total + figure(chunk), 0);
    const nullCount = sum((chunk) => chunk.nullCount ?? NaN);
    return {
      leaf,
      sizeInBytes: sum((chunk) => chunk.sizeInBytes),
      valueCount: sum((chunk) => chunk.valueCount),
      nullCount: Number.isNaN(nullCount) ? undefined : nullCount,
      range: rangeOf(leaf.type, chunks),
    };
  });
}

function rangeOf(type: PrimitiveType, chunks: ColumnChunk[]): Range | undefined {
  let range: Range | undefined;
  for (const { min, max, nullCount, valueCount } of chunks) {
    if (nullCount === valueCount) continue;
    if (!min || !max) return undefined;
    const [lower, upper] = [decodePlain(type, min), decodePlain(type, max)];
    range ??= { lower, upper };
    if (compareLiterals(type, lower, range.lower) < 0) range.lower = lower;
    if (compareLiterals(type, upper, range.upper) > 0) range.upper = upper;
  }
  return range;
}

/** Parquet encodes a value as Iceberg does, but for the decimals that it keeps in integers. */
function decodePlain(type: PrimitiveType, bytes: Uint8Array): Literal {
  const precision = decimalOf(type)?.precision ?? Infinity;
  // The copy lets go of the footer.
  return decodeLiteral(precision <= MAX_INTEGER_DECIMAL_DIGITS ? 'long' : type, bytes.slice());
}
