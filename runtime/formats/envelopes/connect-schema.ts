/** Kafka Connect's schemas, as Debezium's envelope carries them. */
import { isPrimitive, type PrimitiveType, type Type } from '../../../iceberg/spec/types.ts';
import { BadRecord } from '../../model/bad-record.ts';
import {
  type Json,
  JsonNumber,
  type JsonObject,
  numberOf,
  objectAt,
  parseTree,
  textOf,
} from '../json/tree.ts';
import { literalParser } from '../literals.ts';
import { parseInteger } from '../numbers.ts';
import { decimalType, fieldOf, listOf, mapOf, structOf } from '../shapes.ts';
import { JsonWriter } from '../json/json-writer.ts';
import { type Conversion, convert, declare, type Declared } from './message.ts';

interface Reading {
  type: Type;
  conversion?: Conversion | undefined;
}

const PLAIN_TYPES = new Map<string | undefined, PrimitiveType>([
  ['boolean', 'boolean'],
  ['int8', 'int'],
  ['int16', 'int'],
  ['int32', 'int'],
  ['int64', 'long'],
  ['float', 'float'],
  ['float32', 'float'],
  ['double', 'double'],
  ['float64', 'double'],
  ['string', 'string'],
  ['bytes', 'binary'],
]);

const writer = new JsonWriter();

function spelt(write: (json: JsonWriter) => void): Json {
  writer.begin(0);
  write(writer);
  return parseTree(writer.contents());
}

function counted(type: PrimitiveType, write: (json: JsonWriter, count: bigint) => void): Reading {
  return {
    type,
    conversion: (value) =>
      value instanceof JsonNumber
        ? spelt((json) => write(json, parseInteger(value.text, 64)))
        : value,
  };
}

const time = (perSecond: bigint): Reading =>
  counted('time', (json, count) => json.putTime(Number((count * 1_000_000n) / perSecond)));
const timestamp = (perSecond: number): Reading =>
  counted('timestamp', (json, count) => json.putEpoch(count, perSecond));

const LOGICAL_PREFIX = /^(io\.debezium\.(time|data)|org\.apache\.kafka\.connect\.data)\./;
const LOGICAL_TYPES = new Map<string, Reading>([
  ['Date', counted('date', (json, count) => json.putDate(Number(count)))],
  ['Time', time(1000n)],
  ['MicroTime', time(1_000_000n)],
  ['NanoTime', time(1_000_000_000n)],
  ['Timestamp', timestamp(1e3)],
  ['MicroTimestamp', timestamp(1e6)],
  ['NanoTimestamp', timestamp(1e9)],
  ['ZonedTimestamp', { type: 'timestamptz' }],
  ['ZonedTime', { type: 'time' }],
  ['IsoDate', { type: 'date', conversion: (value) => textOf(value)?.replace(/Z$/, '') ?? value }],
  ['IsoTime', { type: 'time' }],
  ['IsoTimestamp', { type: 'timestamp' }],
  ['Uuid', { type: 'uuid' }],
  [
    'VariableScaleDecimal',
    {
      type: 'string',
      conversion: (value) =>
        value instanceof Map
          ? decimalOf(value.get('value') ?? null, numberOf(value.get('scale')) ?? 0)
          : value,
    },
  ],
]);

const parseBytes = literalParser('binary');

function decimalOf(value: Json, scale: number): Json {
  if (typeof value !== 'string') return value;
  return spelt((json) => json.putDecimal(parseBytes(value) as Buffer, scale));
}

export function membersOf(struct: JsonObject): JsonObject[] {
  const members = struct.get('fields');
  return Array.isArray(members) ? members.filter((member) => member instanceof Map) : [];
}

/** @throws BadRecord */
export function declaredBy(struct: JsonObject): Declared {
  const members = membersOf(struct).map((member) => ({
    name: textOf(member.get('field')) ?? '',
    ...readingOf(member),
  }));
  return declare(
    members.map(({ name, type }) => fieldOf(name, type)),
    members.flatMap(({ name, conversion }) => (conversion ? [[name, conversion] as const] : [])),
  );
}

function readingOf(schema: JsonObject | undefined): Reading {
  const [kind, name = ''] = [textOf(schema?.get('type')), textOf(schema?.get('name'))];
  const logical = LOGICAL_PREFIX.test(name) ? name.replace(LOGICAL_PREFIX, '') : '';
  if (logical === 'Decimal') return decimalReading(objectAt(schema, 'parameters'));
  const type = PLAIN_TYPES.get(kind);
  const reading =
    LOGICAL_TYPES.get(logical) ?? (type ? { type } : schema && nestedReading(kind, schema));
  if (reading) return reading;
  throw new BadRecord('UnknownSchema', 'the schema has a type that Kafka Connect does not');
}

function decimalReading(parameters: JsonObject | undefined): Reading {
  const scale = numberOf(parameters?.get('scale')) ?? 0;
  const precision = numberOf(parameters?.get('connect.decimal.precision')) ?? 38;
  return { type: decimalType(precision, scale), conversion: (value) => decimalOf(value, scale) };
}

function applied({ conversion }: Reading, value: Json): Json {
  return value === null || !conversion ? value : conversion(value);
}

function nestedReading(kind: string | undefined, schema: JsonObject): Reading | undefined {
  if (kind === 'struct') {
    const { fields, conversions } = declaredBy(schema);
    return {
      type: structOf(fields),
      conversion: (value) => (value instanceof Map ? convert(value, conversions) : value),
    };
  }
  if (kind === 'array') {
    const item = readingOf(objectAt(schema, 'items'));
    return {
      type: listOf(item.type),
      conversion: (value) =>
        Array.isArray(value) ? value.map((each) => applied(item, each)) : value,
    };
  }
  if (kind !== 'map') return undefined;
  const [key, value] = [readingOf(objectAt(schema, 'keys')), readingOf(objectAt(schema, 'values'))];
  const conversion: Conversion = (map) => {
    if (map instanceof Map)
      return new Map(Array.from(map, ([name, each]) => [name, applied(value, each)]));
    if (!Array.isArray(map)) return map;
    return map.map((pair) =>
      Array.isArray(pair)
        ? pair.map((each, index) => applied(index === 0 ? key : value, each))
        : pair,
    );
  };
  return { type: isPrimitive(key.type) ? mapOf(key.type, value.type) : 'string', conversion };
}
