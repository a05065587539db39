/** The logical types of Kafka Connect and Debezium, whether JSON or Avro carries them. */
import type { PrimitiveType } from '../../../iceberg/spec/types.ts';
import { badValue } from '../../model/bad-record.ts';
import { UNAVAILABLE_BYTES } from '../envelopes/unavailable.ts';
import { clockText, dayText, decimalText, type JsonWriter } from '../json/json-writer.ts';
import { decimalType } from '../shapes.ts';
import { spellings } from './spellings.ts';

type Count = number | bigint;

/** Each writes a value as the database shows it, even one that its type lacks. With none it is so already. */
export interface LogicalType {
  type: PrimitiveType;
  /** As in `ColumnFacts`. */
  newType?: PrimitiveType;
  ofCount?: (json: JsonWriter, count: Count) => void;
  /** Of a timestamp's count. */
  unitsPerSecond?: number;
  ofBytes?: (json: JsonWriter, bytes: Buffer) => void;
  ofText?: (text: string) => string;
  ofScaled?: (json: JsonWriter, bytes: Buffer, scale: number) => void;
}

export interface ConnectSchema {
  /** Connect's word for the type that carries it, or Avro's. */
  kind: string;
  name: string;
  parameter: (name: string) => string | undefined;
}

const PACKAGES = /^(?:io\.debezium\.(?:time|data)|org\.apache\.kafka\.connect\.data)\.(.*)/;
/** With the connector's `column.propagate.source.type`. */
const SOURCE_TYPE = '__debezium.source.column.type';
/** PostgreSQL's driver has these for infinity, and Debezium sends them whole or in thousands. */
const INFINITE_COUNTS = new Map([
  [9_223_372_036_825_200_000n, 'infinity'],
  [9_223_372_036_825_200n, 'infinity'],
  [-9_223_372_036_832_400_000n, '-infinity'],
  [-9_223_372_036_832_400n, '-infinity'],
]);
/** Infinite dates overflow to these days, in the log and in a snapshot. */
const INFINITE_DAYS = new Map([
  [-2_147_472_692, 'infinity'],
  [-2_147_472_691, '-infinity'],
  [-622_191_234, 'infinity'],
  [-625_821_272, '-infinity'],
]);
const [FIRST_DAY, END_DAY] = [-719_528, 2_932_897];
const MAX_POSTGRES_SCALE = 1000;
const MAX_PADDED_BITS = 2 ** 12;

function putDate(json: JsonWriter, count: Count): void {
  const day = Number(count);
  if (day >= FIRST_DAY && day < END_DAY) json.putDate(day);
  else if (day !== (day | 0)) throw badValue('out of range');
  else json.putAscii(`"${INFINITE_DAYS.get(day) ?? dayText(day)}"`);
}

function time(perSecond: number): LogicalType {
  const ofCount = (json: JsonWriter, count: Count): void => {
    const micros = (Number(count) * 1000) / (perSecond / 1000);
    if (Number.isInteger(micros) && micros >= 0 && micros < 86_400e6) json.putTime(micros);
    else json.putAscii(`"${clockText(BigInt(count) * BigInt(1e9 / perSecond))}"`);
  };
  return { type: 'time', ofCount };
}

function timestamp(perSecond: number): LogicalType {
  const ofCount = (json: JsonWriter, count: Count): void => {
    const day = Number(count) / perSecond / 86_400;
    const isUsual = day > FIRST_DAY + 1 && day < END_DAY - 1;
    const infinite =
      (!isUsual || Math.abs(Number(count)) > 9e18) && INFINITE_COUNTS.get(BigInt(count));
    if (infinite) json.putAscii(`"${infinite}"`);
    else if (isUsual && (perSecond <= 1e6 || BigInt(count) % 1000n === 0n))
      json.putEpoch(count, perSecond);
    else {
      const [nanos, length] = [BigInt(count) * BigInt(1e9 / perSecond), 86_400n * 10n ** 9n];
      const clock = ((nanos % length) + length) % length;
      json.putAscii(`"${dayText(Number((nanos - clock) / length))}T${clockText(clock)}Z"`);
    }
  };
  return { type: 'timestamp', ofCount, unitsPerSecond: perSecond };
}

export function withoutTrailingZeros(decimal: string): string {
  if (!decimal.includes('.')) return decimal;
  let end = decimal.length;
  while (decimal[end - 1] === '0') end--;
  return decimal.slice(0, decimal[end - 1] === '.' ? end - 1 : end);
}

/** As a key it has no trailing zeros, so that 1.0 is 1.00. */
function putVariableDecimal(json: JsonWriter, bytes: Buffer, scale: number): void {
  const text = decimalText(bytes, scale);
  const key = withoutTrailingZeros(text);
  json.putAscii(key === text ? text : spellings(text, { key }));
}

/** The placeholder of an unavailable value is left for the envelope to find. */
function ofBytes(write: (bytes: Buffer) => string): LogicalType['ofBytes'] {
  return (json, bytes) => {
    if (bytes.equals(UNAVAILABLE_BYTES)) json.putBase64(bytes);
    else json.putAscii(write(bytes));
  };
}

function decimal({ parameter }: ConnectSchema): LogicalType {
  const scale = Number(parameter('scale') ?? 0);
  const type = decimalType(Number(parameter('connect.decimal.precision') ?? 38), scale);
  // PostgreSQL's driver reports a negative scale as one of about 2,000.
  const zeros = scale > MAX_POSTGRES_SCALE && /\.0+$/;
  const write = (bytes: Buffer): string => {
    const text = decimalText(bytes, scale);
    return zeros ? text.replace(zeros, '') : text;
  };
  return { type, ofBytes: ofBytes(write) };
}

/** The bytes are little-endian. A varying length is not sent, so leading zeros are lost with it. */
function bits({ parameter }: ConnectSchema): LogicalType {
  const length = Number(parameter('length'));
  const isFixed = length <= MAX_PADDED_BITS && !/var/i.test(parameter(SOURCE_TYPE) ?? '');
  const write = (bytes: Buffer): string => {
    const number = BigInt(`0x0${Buffer.from(bytes).reverse().toString('hex')}`);
    return spellings(number.toString(2).padStart(isFixed ? length : 0, '0'), {
      bytes: bytes.toString('base64'),
      ...(bytes.length <= 16 && { number: String(number) }),
    });
  };
  return { type: 'binary', newType: 'string', ofBytes: ofBytes(write) };
}

/** From MySQL's log, a label's commas come escaped as they are in the schema's list. */
function label({ parameter }: ConnectSchema): LogicalType {
  const hasCommas = parameter('allowed')?.includes('\\,');
  return { type: 'string', ...(hasCommas && { ofText: (text) => text.replaceAll('\\,', ',') }) };
}

/** MySQL's years begin with 1901, and its log has the year 0000 as 1900. */
const YEAR: LogicalType = {
  type: 'int',
  ofCount: (json, count) => json.putAscii(String(count === 1900 ? 0 : count)),
};

const UNSIGNED_LONG: LogicalType = {
  type: 'long',
  newType: 'decimal(20,0)',
  ofCount: (json, count) =>
    json.putAscii(String(count < 0 ? BigInt.asUintN(64, BigInt(count)) : count)),
};

const BY_NAME = new Map<string, LogicalType | ((schema: ConnectSchema) => LogicalType)>([
  ['Date', { type: 'date', ofCount: putDate }],
  ['Time', time(1e3)],
  ['MicroTime', time(1e6)],
  ['NanoTime', time(1e9)],
  ['Timestamp', timestamp(1e3)],
  ['MicroTimestamp', timestamp(1e6)],
  ['NanoTimestamp', timestamp(1e9)],
  ['ZonedTimestamp', { type: 'timestamptz' }],
  ['ZonedTime', { type: 'time' }],
  ['IsoDate', { type: 'date', ofText: (text) => text.replace(/Z$/, '') }],
  ['IsoTime', { type: 'time' }],
  ['IsoTimestamp', { type: 'timestamp' }],
  ['Uuid', { type: 'uuid' }],
  ['VariableScaleDecimal', { type: 'string', ofScaled: putVariableDecimal }],
  ['Decimal', decimal],
  ['Bits', bits],
  ['Enum', label],
  ['Year', YEAR],
]);

/** Undefined for one that is read as the type that carries it. */
export function logicalTypeOf(schema: ConnectSchema): LogicalType | undefined {
  const known = BY_NAME.get(PACKAGES.exec(schema.name)?.[1] ?? '');
  if (known) return typeof known === 'function' ? known(schema) : known;
  const isUnsigned = /^(BIGINT UNSIGNED|SERIAL)/i.test(schema.parameter(SOURCE_TYPE) ?? '');
  return isUnsigned && /^(int64|long)$/.test(schema.kind) ? UNSIGNED_LONG : undefined;
}
