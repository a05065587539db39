/**
 * Codecs that name fields by their ids. Engines disagree on names (`added_data_files_count`), so a
 * record's keys are the names of our own schemas, or `keyOfField(id)` for any other field.
 */
import avro from 'avsc';
import {
  manifestListSchema,
  manifestSchema,
  type AvroField,
  type AvroSchema,
} from './avro-schemas.ts';

const MAX_CACHED_CODECS = 64;
const BIG_LONG = 'BigLong';
const PARTITION_ID = 102;
/** Snapshot ids and partition values need all 64 bits. Counts and sizes are faster as numbers. */
const BIG_LONG_IDS = new Set([1, 503, PARTITION_ID]);

const bigLong = avro.types.LongType.__with({
  fromBuffer: (bytes: Buffer) => bytes.readBigInt64LE(),
  toBuffer: (value: bigint) => {
    const bytes = Buffer.alloc(8);
    bytes.writeBigInt64LE(value);
    return bytes;
  },
  fromJSON: BigInt,
  toJSON: Number,
  isValid: (value: unknown) => typeof value === 'bigint',
  compare: (a: bigint, b: bigint) => Number(a > b) - Number(a < b),
});

const NAME_BY_ID = new Map(
  fieldsWithin([manifestSchema([], true), manifestListSchema(true)]).map((field) => [
    field['field-id'],
    field.name,
  ]),
);

const codecs = new Map<string, avro.Type>();

export function keyOfField(id: number): string {
  return NAME_BY_ID.get(id) ?? `field_${id}`;
}

export function codecFor(schemaJson: string): avro.Type {
  let codec = codecs.get(schemaJson);
  if (!codec) {
    const schema = keyedById(JSON.parse(schemaJson) as AvroSchema, false);
    codec = avro.Type.forSchema(schema as avro.Schema, {
      registry: { [BIG_LONG]: bigLong },
      wrapUnions: 'never',
      omitRecordMethods: true,
    });
    if (codecs.size >= MAX_CACHED_CODECS) codecs.clear();
    codecs.set(schemaJson, codec);
  }
  return codec;
}

function keyedById(schema: AvroSchema, bigLongs: boolean): AvroSchema {
  if (typeof schema === 'string') return schema === 'long' && bigLongs ? BIG_LONG : schema;
  if (Array.isArray(schema)) return schema.map((branch) => keyedById(branch, bigLongs));
  if (schema.type === 'long') return keyedById(schema.type, bigLongs);
  if (schema.items) return { ...schema, items: keyedById(schema.items, bigLongs) };
  if (!schema.fields) return schema;
  const fields = schema.fields.map(({ name, type, 'field-id': id }) => ({
    name: id === undefined ? name : keyOfField(id),
    type: keyedById(type, bigLongs || (id !== undefined && BIG_LONG_IDS.has(id))),
  }));
  return { ...schema, fields };
}

function fieldsWithin(schema: AvroSchema): AvroField[] {
  if (typeof schema === 'string') return [];
  if (Array.isArray(schema)) return schema.flatMap(fieldsWithin);
  if (schema.items) return fieldsWithin(schema.items);
  return (schema.fields ?? []).flatMap((field) => [field, ...fieldsWithin(field.type)]);
}
