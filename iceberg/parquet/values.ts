/** Converts between DuckDB's values and Iceberg's. */
import {
  DuckDBBlobValue,
  DuckDBDateValue,
  DuckDBDecimalValue,
  DuckDBTimestampTZValue,
  DuckDBTimestampValue,
  DuckDBTimeValue,
  DuckDBUUIDValue,
  type DuckDBValue,
} from '@duckdb/node-api';
import { IcebergError } from '../errors.ts';
import { asBigInt, asNumber } from '../spec/literal.ts';
import { decimalOf, type Literal, type PrimitiveType } from '../spec/types.ts';
import { duckdbType, quoteString } from './sql.ts';

/** DuckDB's client drops a byte order mark from the start of a string, but not from its bytes. */
export function textAsBytes(type: PrimitiveType, value: string): string {
  return type === 'string' ? `encode(${value})` : value;
}

export function toLiteral(value: DuckDBValue): Literal | null {
  if (value === null || typeof value !== 'object') return value;
  if (value instanceof DuckDBDateValue) return value.days;
  if (value instanceof DuckDBDecimalValue) return value.value;
  if (value instanceof DuckDBBlobValue) return Buffer.from(value.bytes);
  if (value instanceof DuckDBUUIDValue) {
    return Buffer.from(value.toUint128().toString(16).padStart(32, '0'), 'hex');
  }
  if (
    value instanceof DuckDBTimestampTZValue ||
    value instanceof DuckDBTimestampValue ||
    value instanceof DuckDBTimeValue
  ) {
    return value.micros;
  }
  throw new IcebergError('Invalid', `a ${value.constructor.name} is not a single Iceberg value`);
}

/** A constant of the type's DuckDB type. */
export function literalSql(type: PrimitiveType, literal: Literal | null): string {
  return `CAST(${literal === null ? 'NULL' : untyped(type, literal)} AS ${duckdbType(type)})`;
}

/** A constant from the JSON form that a schema gives a default in. */
export function defaultSql(type: PrimitiveType, json: unknown): string {
  const text = quoteString(String(json));
  return duckdbType(type) === 'BLOB' ? `unhex(${text})` : `CAST(${text} AS ${duckdbType(type)})`;
}

function untyped(type: PrimitiveType, literal: Literal): string {
  if (literal instanceof Uint8Array) {
    const hex = `'${Buffer.from(literal).toString('hex')}'`;
    return type === 'uuid' ? hex : `unhex(${hex})`;
  }
  if (type === 'date') return `DATE '1970-01-01' + ${asNumber(literal)}`;
  if (type === 'time' || type.startsWith('timestamp')) {
    return `make_timestamp(${asBigInt(literal)})`;
  }
  const decimal = decimalOf(type);
  if (decimal) {
    return `'${new DuckDBDecimalValue(asBigInt(literal), decimal.precision, decimal.scale).toString()}'`;
  }
  return quoteString(Object.is(literal, -0) ? '-0.0' : String(literal));
}
