import fc from 'fast-check';
import type { DataFile } from '../../../iceberg/spec/data-file.ts';
import { newTableMetadata } from '../../../iceberg/spec/new-metadata.ts';
import type { Literal, PrimitiveType } from '../../../iceberg/spec/types.ts';
import { definition } from '../table/samples.ts';

const bytes = (length?: number) =>
  fc.uint8Array({ minLength: length, maxLength: length }).map((each) => Buffer.from(each));
const long = fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n);
const digits = (count: bigint) => fc.bigInt(1n - 10n ** count, 10n ** count - 1n);
const specials = fc.constantFrom(NaN, -0, 0, Infinity, -Infinity);

const VALUES: [PrimitiveType, fc.Arbitrary<Literal>][] = [
  ['boolean', fc.boolean()],
  ['int', fc.integer()],
  ['long', long],
  ['float', fc.oneof(fc.float(), specials)],
  ['double', fc.oneof(fc.double(), specials)],
  ['date', fc.integer()],
  ['time', long],
  ['timestamp', long],
  ['timestamptz', long],
  ['string', fc.string({ unit: 'grapheme' })],
  ['uuid', bytes(16)],
  ['fixed[3]', bytes(3)],
  ['binary', bytes()],
  ['decimal(7, 2)', digits(7n)],
  ['decimal(38, 10)', digits(38n)],
];

/** Partitioned by a column of every type, under names that Avro does not allow. */
export const everyTypeMetadata = newTableMetadata('s3://lake/t', {
  ...definition(),
  schema: {
    type: 'struct',
    'schema-id': 0,
    fields: VALUES.map(([type], index) => ({ id: index + 1, name: type, type, required: false })),
  },
  partitionSpec: {
    'spec-id': 0,
    fields: VALUES.map(([type], index) => ({
      'source-id': index + 1,
      'field-id': 1000 + index,
      name: `${index} ${type}`,
      transform: 'identity',
    })),
  },
});

const count = fc.integer({ min: 0, max: 2 ** 45 });
const metric = <T>(value: fc.Arbitrary<T>) =>
  fc.array(fc.tuple(fc.nat(), value), { maxLength: 3 }).map((pairs) => new Map(pairs));
const maybe = <T>(value: fc.Arbitrary<T>) => fc.option(value, { nil: undefined });

export const dataFile: fc.Arbitrary<DataFile> = fc.record({
  content: fc.constantFrom('data', 'position-deletes', 'equality-deletes'),
  path: fc.string({ unit: 'grapheme' }),
  format: fc.constantFrom('PARQUET', 'ORC'),
  specId: fc.constant(0),
  partition: fc.tuple(...VALUES.map(([, value]) => fc.option(value))),
  recordCount: count,
  sizeInBytes: count,
  columnSizes: metric(count),
  valueCounts: metric(count),
  nullValueCounts: metric(count),
  nanValueCounts: metric(count),
  lowerBounds: metric(bytes()),
  upperBounds: metric(bytes()),
  splitOffsets: maybe(fc.array(count)),
  equalityIds: maybe(fc.array(fc.nat())),
  sortOrderId: maybe(fc.nat(2)),
  keyMetadata: maybe(bytes()),
});
