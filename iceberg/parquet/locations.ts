/** Names data files. Readers take partition values from manifests: folders are for people. */
import { randomUUID } from 'node:crypto';
import { DuckDBDateValue } from '@duckdb/node-api';
import type { Literal } from '../spec/types.ts';
import type { Partition, PartitionKey } from './partition-keys.ts';

const MAX_LABEL_LENGTH = 48;
/** Keeps a key well within the 1,024 bytes that S3 allows. */
const MAX_FOLDERS = 6;

export function newDataFileLocation(
  dataLocation: string,
  keys: PartitionKey[],
  partition: Partition,
  namePrefix = '',
): string {
  const folders = keys
    .slice(0, MAX_FOLDERS)
    .map((key, index) => `${label(key.name)}=${label(describe(key, partition[index] ?? null))}`);
  return [dataLocation, ...folders, `${namePrefix}${randomUUID()}.parquet`].join('/');
}

/** Not percent-encoded, since readers disagree on whether to decode a location. */
function label(text: string): string {
  return text.slice(0, MAX_LABEL_LENGTH).replace(/[^\w.-]/g, '_');
}

function describe({ transform, type }: PartitionKey, value: Literal | null): string {
  if (value instanceof Uint8Array) {
    return Buffer.from(value.subarray(0, MAX_LABEL_LENGTH)).toString('hex');
  }
  if (typeof value !== 'number') return String(value);
  switch (transform) {
    case 'year':
      return String(1970 + value);
    case 'month':
      return `${1970 + Math.floor(value / 12)}-${twoDigits(remainder(value, 12) + 1)}`;
    case 'hour':
      return `${date(Math.floor(value / 24))}-${twoDigits(remainder(value, 24))}`;
    default:
      return type === 'date' ? date(value) : String(value);
  }
}

function date(days: number): string {
  return new DuckDBDateValue(days).toString();
}

function remainder(value: number, divisor: number): number {
  return value - Math.floor(value / divisor) * divisor;
}

function twoDigits(value: number): string {
  return String(value).padStart(2, '0');
}
