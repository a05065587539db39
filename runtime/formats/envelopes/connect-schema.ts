/** Kafka Connect's schemas, as Debezium's envelope carries them. */
import { isPrimitive, type PrimitiveType, type Type } from '../../../iceberg/spec/types.ts';
import { BadRecord } from '../../model/bad-record.ts';
import { JsonWriter } from '../json/json-writer.ts';
import {
  type Conversion,
  type Json,
  JsonNumber,
  type JsonObject,
  numberOf,
  objectAt,
  RawJson,
  textOf,
} from '../json/tree.ts';
import { literalParser } from '../literals.ts';
import { parseInteger } from '../numbers.ts';
import { connectTypeOf, decimalType, fieldOf, listOf, mapOf, structOf } from '../shapes.ts';
import { declare, type Declared } from './message.ts';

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

function written(write: (json: JsonWriter) => void): Json {
  writer.begin(0);
  write(writer);
  return new RawJson(Buffer.from(writer.contents()));
}

function counted(type: PrimitiveType, write: (json: JsonWriter, count: bigint) => void): Reading {
  return {
    type,
    conversion: (value) =>
      value instanceof JsonNumber
        ? written((json) => write(json, parseInteger(value.text, 64)))
        : value,
  };
}

const time = (perSecond: bigint): Reading =>
  counted('time', (json, count) => json.putTime(Number((count * 1_000_000n) / perSecond)));
const timestamp = (perSecond: number): Reading =>
  counted('timestamp', (json, count) => json.putEpoch(count, perSecond));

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
  return written((json) => json.putDecimal(parseBytes(value) as Buffer, scale));
}

export function membersOf(struct: JsonObject): JsonObject[] {
  const members = struct.get('fields');
  return Array.isArray(members) ? members.filter((member) => member instanceof Map) : [];
}

/** @throws BadRecord */
export function declaredBy(struct: JsonObject, ignored: string[] = []): Declared {
  const members = membersOf(struct)
    .map((member) => ({ name: textOf(member.get('field')) ?? '', ...readingOf(member) }))
    .filter(({ name }) => !ignored.includes(name));
  return declare(
    members.map(({ name, type }) => fieldOf(name, type)),
    members.flatMap(({ name, conversion }) => (conversion ? [[name, conversion] as const] : [])),
  );
}

function readingOf(schema: JsonObject | undefined): Reading {
  const [kind, name = ''] = [textOf(schema?.get('type')), textOf(schema?.get('name'))];
  const logical = connectTypeOf(name);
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

function applied({ conversion }: Partial<Reading>, value: Json): Json {
  return value === null || !conversion ? value : conversion(value);
}

function nestedReading(kind: string | undefined, schema: JsonObject): Reading | undefined {
  if (kind === 'struct') {
    const { fields, conversions } = declaredBy(schema);
    const inner = new Map(conversions);
    const conversion: Conversion = (value) =>
      mapMembers(value, (member, name) => applied({ conversion: inner.get(name) }, member));
    return { type: structOf(fields), conversion: inner.size > 0 ? conversion : undefined };
  }
  if (kind === 'array') {
    const item = readingOf(objectAt(schema, 'items'));
    const conversion: Conversion = (value) =>
      Array.isArray(value) ? value.map((each) => applied(item, each)) : value;
    return { type: listOf(item.type), conversion: item.conversion && conversion };
  }
  if (kind !== 'map') return undefined;
  const [key, value] = [readingOf(objectAt(schema, 'keys')), readingOf(objectAt(schema, 'values'))];
  const conversion: Conversion = (map) => {
    if (!Array.isArray(map)) return mapMembers(map, (each) => applied(value, each));
    return map.map((pair) =>
      Array.isArray(pair)
        ? pair.map((each, index) => applied(index === 0 ? key : value, each))
        : pair,
    );
  };
  return { type: isPrimitive(key.type) ? mapOf(key.type, value.type) : 'string', conversion };
}

function mapMembers(object: Json, change: (member: Json, name: string) => Json): Json {
  if (!(object instanceof Map)) return object;
  return new Map(Array.from(object, ([name, member]) => [name, change(member, name)]));
}
