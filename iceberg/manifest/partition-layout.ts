/** How a spec's partition values are stored in manifests. */
import { IcebergError } from '../errors.ts';
import { asBigInt, asBytes, decodeLiteral, encodeLiteral } from '../spec/literal.ts';
import {
  hasLineage,
  currentSchema,
  specById,
  type PartitionField,
  type PartitionSpec,
  type TableMetadata,
} from '../spec/metadata.ts';
import { findField } from '../spec/schema.ts';
import { resultType } from '../spec/transforms.ts';
import {
  decimalOf,
  fixedLengthOf,
  type Literal,
  type PrimitiveType,
  type Schema,
} from '../spec/types.ts';
import { optional, type AvroField, type AvroSchema } from './avro-schemas.ts';
import { keyOfField } from './record-codec.ts';

export type PartitionRecord = Record<string, Literal | null>;

const AVRO_TYPES: Partial<Record<PrimitiveType, AvroSchema>> = {
  date: { type: 'int', logicalType: 'date' },
  time: { type: 'long', logicalType: 'time-micros' },
  timestamp: { type: 'long', logicalType: 'timestamp-micros', 'adjust-to-utc': false },
  timestamptz: { type: 'long', logicalType: 'timestamp-micros', 'adjust-to-utc': true },
  binary: 'bytes',
};

export class PartitionLayout {
  readonly isV3: boolean;
  readonly spec: PartitionSpec;
  /** The newest schema that has the spec's source columns, which may since have been dropped. */
  readonly schema: Schema;
  readonly columns: { field: PartitionField; type: PrimitiveType }[];

  constructor(metadata: TableMetadata, specId: number) {
    this.isV3 = hasLineage(metadata);
    const schemas = [currentSchema(metadata), ...metadata.schemas.toReversed()];
    this.spec = specById(metadata, specId);
    this.schema =
      schemas.find((schema) =>
        this.spec.fields.every((field) => findField(schema, field['source-id'])),
      ) ?? currentSchema(metadata);
    this.columns = this.spec.fields.map((field) => {
      const source = schemas.map((schema) => findField(schema, field['source-id'])).find(Boolean);
      if (source) return { field, type: resultType(field.transform, source.type) };
      throw new IcebergError('Invalid', `the partition field ${field.name} has no source column`);
    });
  }

  avroFields(): AvroField[] {
    return this.columns.map(({ field: { 'field-id': id, name }, type }) =>
      optional(id, avroName(name), avroType(type, `fixed_${id}`)),
    );
  }

  toRecord(values: (Literal | null)[]): PartitionRecord {
    if (values.length !== this.columns.length) {
      const expected = `spec ${this.spec['spec-id']} has ${this.columns.length} fields`;
      throw new IcebergError('Invalid', `${expected}, but a file has ${values.length} values`);
    }
    return Object.fromEntries(
      this.columns.map(({ field, type }, index) => {
        const value = values[index] ?? null;
        return [keyOfField(field['field-id']), value === null ? null : toAvro(type, value)];
      }),
    );
  }

  fromRecord(record: PartitionRecord): (Literal | null)[] {
    return this.columns.map(({ field, type }) => {
      const value = record[keyOfField(field['field-id'])] ?? null;
      return value === null ? null : fromAvro(type, value);
    });
  }
}

function avroName(name: string): string {
  return name
    .replace(/\W/g, (character) => `_x${character.charCodeAt(0).toString(16).toUpperCase()}`)
    .replace(/^\d/, '_$&');
}

function avroType(type: PrimitiveType, name: string): AvroSchema {
  if (type === 'uuid') return { type: 'fixed', name, size: 16, logicalType: 'uuid' };
  const decimal = decimalOf(type);
  if (decimal) {
    const size = decimalBytes(decimal.precision);
    return { type: 'fixed', name, size, logicalType: 'decimal', ...decimal };
  }
  const size = fixedLengthOf(type);
  return size === undefined ? (AVRO_TYPES[type] ?? type) : { type: 'fixed', name, size };
}

function decimalBytes(precision: number): number {
  return Math.ceil((precision * Math.log2(10) + 1) / 8);
}

function toAvro(type: PrimitiveType, value: Literal): Literal {
  const decimal = decimalOf(type);
  if (!decimal) return value instanceof Uint8Array ? Buffer.from(value) : widened(type, value);
  const digits = encodeLiteral(type, value);
  const fixed = Buffer.alloc(decimalBytes(decimal.precision), asBigInt(value) < 0n ? 0xff : 0);
  fixed.set(digits, fixed.length - digits.length);
  return fixed;
}

function fromAvro(type: PrimitiveType, value: Literal): Literal {
  return decimalOf(type) ? decodeLiteral(type, asBytes(value)) : widened(type, value);
}

/** A file may date from before its int column became a long. */
function widened(type: PrimitiveType, value: Literal): Literal {
  return type === 'long' && typeof value === 'number' ? BigInt(value) : value;
}
