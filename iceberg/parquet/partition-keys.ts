/** Finds out which partitions the rows of a local file belong to. */
import type { DuckDBValue } from '@duckdb/node-api';
import { asBytes, compareLiterals, decodeLiteral } from '../spec/literal.ts';
import type { PartitionSpec, Transform } from '../spec/metadata.ts';
import { applyTransform, resultType } from '../spec/transforms.ts';
import { isFloating, type Literal, type PrimitiveType, type StructType } from '../spec/types.ts';
import { sourceColumn, valueAt, type Leaf } from './columns.ts';
import type { ColumnStatistics } from './statistics.ts';
import { transformSql } from './transform-sql.ts';
import { textAsBytes, toLiteral } from './values.ts';

export type Partition = (Literal | null)[];

/** One field of a partition spec. */
export interface PartitionKey {
  name: string;
  transform: Transform;
  type: PrimitiveType;
  /** A void field has none: its column may have been dropped. */
  source?: Leaf;
  /** Equal for two rows exactly when their partition values are. */
  sql: string;
}

export function partitionKeys(schema: StructType, spec: PartitionSpec): PartitionKey[] {
  return spec.fields.map(({ name, transform, 'source-id': sourceId }) => {
    if (transform === 'void') return { name, transform, type: 'int', sql: 'CAST(NULL AS INTEGER)' };
    const source = sourceColumn(schema, sourceId);
    const type = resultType(transform, source.type);
    const value = transformSql(transform, source.type, valueAt(source.path));
    return {
      name,
      transform,
      type,
      source,
      sql: isFloating(type) ? floatAsText(value) : textAsBytes(type, value),
    };
  });
}

/** As numbers, -0.0 and 0.0 would be one partition. */
function floatAsText(value: string): string {
  const text = `replace(CAST(CAST(${value} AS DOUBLE) AS VARCHAR), 'inf', 'Infinity')`;
  return `replace(${text}, '-nan', 'nan')`;
}

/** Reads back what the keys' SQL gave. */
export function toPartition(keys: PartitionKey[], values: DuckDBValue[]): Partition {
  return keys.map((key, index) => {
    const literal = toLiteral(values[index] ?? null);
    if (literal === null) return null;
    if (key.type === 'string') return decodeLiteral('string', asBytes(literal));
    return isFloating(key.type) ? Number(literal) : literal;
  });
}

/** The one partition of a file's rows, if its statistics prove that there is just one. */
export function provenPartition(
  keys: PartitionKey[],
  columns: ColumnStatistics[],
): Partition | undefined {
  const values = keys.map((key) => {
    const column = columns.find(({ leaf }) => leaf.id === key.source?.id);
    return column ? provenValue(key, column) : null;
  });
  return values.every((value) => value !== undefined) ? values : undefined;
}

function provenValue(key: PartitionKey, column: ColumnStatistics): Literal | null | undefined {
  const { leaf, range, nullCount, valueCount } = column;
  if (nullCount === valueCount) return null;
  if (nullCount !== 0 || !range || isFloating(leaf.type)) return undefined;
  // Every transform but bucket keeps order, so what holds at both ends holds between them.
  const keepsOrder = !key.transform.startsWith('bucket');
  if (!keepsOrder && compareLiterals(leaf.type, range.lower, range.upper) !== 0) return undefined;
  const first = applyTransform(key.transform, leaf.type, range.lower);
  const last = applyTransform(key.transform, leaf.type, range.upper);
  if (first === null || last === null) return undefined;
  return compareLiterals(key.type, first, last) === 0 ? first : undefined;
}
