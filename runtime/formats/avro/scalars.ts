/** Avro's primitive and logical types. */
import { valueAt } from '../../../crds/plain-data.ts';
import type { Type } from '../../../iceberg/spec/types.ts';
import type { Annotated, Annotation } from '../annotations.ts';
import * as kinds from '../bulk/kinds.ts';
import type { WriterNode } from '../bulk/placed-schema.ts';
import { type Json, JsonNumber } from '../json/tree.ts';
import { decimalText, type JsonWriter } from '../json/json-writer.ts';
import { type ColumnFacts, decimalType } from '../shapes.ts';
import { conversionOf, defaultOf, usualValue } from '../values/conversions.ts';
import { type LogicalType, logicalTypeOf, withoutTrailingZeros } from '../values/logical-types.ts';
import { AvroReader, malformed } from './reader.ts';

export type Copy = (avro: AvroReader, json: JsonWriter) => void;

/** The type that values are read as, and how one is copied into JSON. */
export interface Codec extends ColumnFacts, Annotated {
  copy: Copy;
  /** How the WebAssembly module reads it, if it can. */
  node?: WriterNode | undefined;
  /** The module can also store it in a column of its type. */
  isPlain?: boolean | undefined;
  /** Of a record. */
  members?: Member[];
}

export interface Member extends Codec {
  name: string;
}

/** A schema's attributes, such as `logicalType`. */
type Attributes = Record<string, unknown>;

const reader = new AvroReader();

function leftToHost(kind: number, copy: Copy): WriterNode {
  return {
    kind,
    transcode(bytes, start, end, json) {
      copy(reader.reset(bytes, start, end), json);
      return reader.position;
    },
  };
}

export function nodeOf({ node, copy }: Codec): WriterNode {
  return node ?? leftToHost(kinds.OTHER, copy);
}

function plain(type: Type, kind: number, copy: Copy): Codec {
  return { type, copy, node: { kind }, isPlain: true };
}

const copyString: Copy = (avro, json) => {
  const start = avro.skip(avro.int());
  json.putStringIn(avro, start, avro.position);
};

const copyBoolean: Copy = (avro, json) => {
  const byte = avro.bytes[avro.skip(1)] ?? 0;
  if (byte > 1) throw malformed('a boolean is neither 0 nor 1');
  json.putAscii(byte === 1 ? 'true' : 'false');
};

const copyDouble: Copy = (avro, json) => json.putFloating(avro.bytes.readDoubleLE(avro.skip(8)));

export const NULL = plain('string', kinds.NULL_TYPE, (_, json) => json.putAscii('null'));
export const STRING = plain('string', kinds.STRING, copyString);

const PRIMITIVES = new Map<string, Codec>([
  ['null', NULL],
  ['string', STRING],
  ['boolean', plain('boolean', kinds.BOOLEAN, copyBoolean)],
  ['int', plain('int', kinds.ZIGZAG32, (avro, json) => json.putInteger(avro.int()))],
  ['long', plain('long', kinds.ZIGZAG64, (avro, json) => json.putInteger(avro.long()))],
  [
    'float',
    { type: 'float', copy: (avro, json) => json.putFloating(avro.bytes.readFloatLE(avro.skip(4))) },
  ],
  [
    'double',
    { type: 'double', copy: copyDouble, node: leftToHost(kinds.DOUBLE, copyDouble), isPlain: true },
  ],
]);

/** Undefined for nanoseconds. */
function timestampNode(unitsPerSecond: number, copy: Copy): WriterNode | undefined {
  if (unitsPerSecond > 1e6) return undefined;
  return { ...leftToHost(kinds.TIMESTAMP, copy), number: 1e6 / unitsPerSecond };
}

function timestamp(type: Type, unitsPerSecond: number): Codec {
  const copy: Copy = (avro, json) => json.putEpoch(avro.long(), unitsPerSecond);
  const node = timestampNode(unitsPerSecond, copy);
  return { type, copy, node, isPlain: node !== undefined };
}

/** By the underlying type and the annotation. As Avro requires, any other annotation is ignored. */
const LOGICAL = new Map<string, Codec>([
  ['string uuid', { type: 'uuid', copy: copyString, node: STRING.node }],
  ['int date', { type: 'date', copy: (avro, json) => json.putDate(avro.int()) }],
  ['int time-millis', { type: 'time', copy: (avro, json) => json.putTime(avro.int() * 1000) }],
  ['long time-micros', { type: 'time', copy: (avro, json) => json.putTime(Number(avro.long())) }],
  ...Object.entries({ millis: 1e3, micros: 1e6, nanos: 1e9 }).flatMap(([unit, perSecond]) => [
    [`long timestamp-${unit}`, timestamp('timestamptz', perSecond)] as const,
    [`long local-timestamp-${unit}`, timestamp('timestamp', perSecond)] as const,
  ]),
]);

function logicalTypeIn(schema: Attributes): LogicalType | undefined {
  const parameter = (name: string): string | undefined => {
    const value = valueAt(schema, ['connect.parameters', name]) ?? schema[name];
    return typeof value === 'string' || typeof value === 'number' ? String(value) : undefined;
  };
  return logicalTypeOf({
    kind: String(schema.type),
    name: String(schema['connect.name']),
    parameter,
  });
}

/** Undefined unless it is one of Kafka Connect's or Debezium's logical types, in the type that carries it. */
export function connectCodec(schema: Attributes): Codec | undefined {
  const logical = logicalTypeIn(schema);
  const copy = logical && copyOf(logical, String(schema.type));
  if (!copy) return undefined;
  const { type, newType, unitsPerSecond = Infinity } = logical;
  return {
    type,
    newType,
    copy,
    node: copy === copyString ? STRING.node : timestampNode(unitsPerSecond, copy),
  };
}

/** Outside an envelope such a type is read as what carries it, unless a column wants what it stands for. */
export function connectAnnotation(schema: Attributes, { type }: Codec): Annotation | undefined {
  const logical = logicalTypeIn(schema);
  const isCarrier =
    schema.type === 'record' || (['int', 'long', 'string', 'binary'] as Type[]).includes(type);
  if (!logical || !isCarrier || logical.newType || logical.type === type) return undefined;
  if (!copyOf(logical, String(schema.type))) return undefined;
  const conversion = conversionOf(logical);
  return { logical: { type: logical.type, convert: (value) => usualValue(value, conversion) } };
}

/** Of a record's field, as Connect's converter writes one. */
export function connectFacts({
  type,
  default: given = null,
}: {
  type?: unknown;
  default?: unknown;
}): ColumnFacts {
  const branches: unknown[] = [type].flat();
  const own = branches.find((branch) => branch !== 'null');
  const schema = (typeof own === 'object' ? { ...own } : { type: own }) as Attributes;
  const isRequired = !branches.includes('null');
  if (given === null) return { isRequired };
  const [value, logical] = [defaultIn(given, schema), logicalTypeIn(schema)];
  return {
    isRequired,
    initial: {
      value: value === undefined ? value : defaultOf(value, logical && conversionOf(logical)),
    },
  };
}

/** As Connect's JSON would have it. A long that parsing may have rounded is unknown. */
function defaultIn(given: unknown, { type }: Attributes): Json | undefined {
  if (typeof given === 'number')
    return type !== 'long' || Number.isSafeInteger(given)
      ? new JsonNumber(String(given))
      : undefined;
  if (typeof given !== 'string') return typeof given === 'boolean' ? given : undefined;
  return type === 'bytes' ? Buffer.from(given, 'latin1').toString('base64') : given;
}

function copyOf(
  { ofCount, ofBytes, ofText, ofScaled }: LogicalType,
  kind: string,
): Copy | undefined {
  if (ofCount)
    return kind === 'int' || kind === 'long'
      ? (avro, json) => ofCount(json, avro.long())
      : undefined;
  if (ofBytes)
    return kind === 'bytes' ? (avro, json) => ofBytes(json, avro.take(avro.int())) : undefined;
  if (ofScaled && kind === 'record')
    return (avro, json) => {
      const scale = avro.int();
      ofScaled(json, avro.take(avro.int()), scale);
    };
  if (kind !== 'string') return undefined;
  if (!ofText) return copyString;
  return (avro, json) => json.putString(Buffer.from(ofText(avro.take(avro.int()).toString())));
}

export function scalarCodec(name: string, attributes: Attributes = {}): Codec | undefined {
  if (name === 'bytes') return bytesCodec(attributes);
  return LOGICAL.get(`${name} ${String(attributes.logicalType)}`) ?? PRIMITIVES.get(name);
}

/**
 * Avro takes a decimal for bytes if its scale is negative or past its precision. Connect's JDBC source
 * sends such, with a scale of 127 for a number that has none.
 */
function oddDecimal(scale: number): Annotation | undefined {
  const ofBytes = (json: JsonWriter, bytes: Buffer): void =>
    json.putAscii(withoutTrailingZeros(decimalText(bytes, scale)));
  const convert = Number.isInteger(scale) && conversionOf({ type: 'string', ofBytes });
  return convert ? { logical: { type: 'string', convert } } : undefined;
}

/** @param size for a `fixed` */
export function bytesCodec(
  { logicalType, precision, scale = 0 }: Attributes,
  size?: number,
): Codec {
  const take = (avro: AvroReader): Buffer => avro.take(size ?? avro.int());
  if (logicalType === 'uuid' && size === 16) {
    return { type: 'uuid', copy: (avro, json) => json.putAscii(`"${take(avro).toString('hex')}"`) };
  }
  const [digits, places] = [Number(precision), Number(scale)];
  const isDecimal =
    Number.isInteger(digits + places) && digits > 0 && places >= 0 && places <= digits;
  if (logicalType !== 'decimal' || !isDecimal) {
    const annotation = logicalType === 'decimal' ? oddDecimal(places) : undefined;
    return { type: 'binary', annotation, copy: (avro, json) => json.putBase64(take(avro)) };
  }
  return {
    type: decimalType(digits, places),
    copy: (avro, json) => json.putDecimal(take(avro), places),
  };
}
