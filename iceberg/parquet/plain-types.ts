/** The Parquet types of Iceberg's primitives that take no parameters. */
import type { SchemaElement } from 'hyparquet';
import type { PrimitiveType } from '../spec/types.ts';

export type ColumnType = Omit<SchemaElement, 'name'>;

const micros = (type: 'TIME' | 'TIMESTAMP', isAdjustedToUTC: boolean): ColumnType => ({
  type: 'INT64',
  logical_type: { type, isAdjustedToUTC, unit: 'MICROS' },
});

export const PLAIN_TYPES: Partial<Record<PrimitiveType, ColumnType>> = {
  boolean: { type: 'BOOLEAN' },
  int: { type: 'INT32' },
  long: { type: 'INT64' },
  float: { type: 'FLOAT' },
  double: { type: 'DOUBLE' },
  date: { type: 'INT32', converted_type: 'DATE' },
  time: micros('TIME', false),
  timestamp: micros('TIMESTAMP', false),
  timestamptz: micros('TIMESTAMP', true),
  string: { type: 'BYTE_ARRAY', converted_type: 'UTF8' },
  uuid: { type: 'FIXED_LEN_BYTE_ARRAY', type_length: 16, logical_type: { type: 'UUID' } },
  binary: { type: 'BYTE_ARRAY' },
};
