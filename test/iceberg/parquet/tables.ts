/** Tables and rows for tests. Values are in the lab's encoding. */
import { duckdbType, quoteIdentifier, quoteString } from '../../../iceberg/parquet/sql.ts';
import type { PartitionSpec, SortOrder, Transform } from '../../../iceberg/spec/metadata.ts';
import { assignFreshIds } from '../../../iceberg/spec/schema.ts';
import { parseType } from '../../../iceberg/spec/type-syntax.ts';
import { childrenOf, type Schema, type Type } from '../../../iceberg/spec/types.ts';
import type { Row, Value } from '../../lab/table-reader.ts';

/** A type that ends in `!` is required. */
export function schemaOf(columns: Record<string, string | Type>): Schema {
  const fields = Object.entries(columns).map(([name, type]) => ({
    id: 0,
    name,
    required: typeof type === 'string' && type.endsWith('!'),
    type: typeof type === 'string' ? parseType(type.replace(/!$/, '')) : type,
  }));
  return { ...assignFreshIds({ type: 'struct', fields }).struct, 'schema-id': 0 };
}

export function idOf(schema: Schema, dottedName: string): number {
  let field = { id: 0, type: schema as Type };
  for (const name of dottedName.split('.')) {
    field = childrenOf(field.type).find((child) => child.name === name)!;
  }
  return field.id;
}

export type Term = [column: string, transform: Transform];

export function specOf(schema: Schema, terms: Term[]): PartitionSpec {
  const fields = terms.map(([column, transform], index) => ({
    'source-id': idOf(schema, column),
    'field-id': 1000 + index,
    name: `p${index}`,
    transform,
  }));
  return { 'spec-id': 0, fields };
}

export type SortTerm = [...Term, direction: 'asc' | 'desc', nulls: 'nulls-first' | 'nulls-last'];

export function orderOf(schema: Schema, terms: SortTerm[]): SortOrder {
  const fields = terms.map(([column, transform, direction, nulls]) => ({
    'source-id': idOf(schema, column),
    transform,
    direction,
    'null-order': nulls,
  }));
  return { 'order-id': fields.length > 0 ? 1 : 0, fields };
}

export function queryOf(schema: Schema, rows: readonly Row[]): string {
  const tuples = rows.map((row) => {
    const values = schema.fields.map(({ name, type }) => valueSql(type, row[name] ?? null));
    return `(${values.join(', ')})`;
  });
  const names = schema.fields.map((field) => quoteIdentifier(field.name));
  return `FROM (VALUES ${tuples.join(', ')}) AS given(${names.join(', ')})`;
}

function valueSql(type: Type, value: Value): string {
  return `CAST(${value === null ? 'NULL' : untyped(type, value)} AS ${duckdbType(type)})`;
}

function untyped(type: Type, value: Value): string {
  if (typeof type === 'string') {
    const text = quoteString(Object.is(value, -0) ? '-0.0' : String(value));
    return duckdbType(type) === 'BLOB' ? `unhex(${text})` : text;
  }
  if (type.type === 'list') {
    return `[${(value as Value[]).map((item) => valueSql(type.element, item))}]`;
  }
  if (type.type === 'map') {
    const entries = value as [Value, Value][];
    const keys = entries.map(([key]) => valueSql(type.key, key));
    return `map([${keys}], [${entries.map(([, item]) => valueSql(type.value, item))}])`;
  }
  const members = type.fields.map(
    ({ name, type }) => `${quoteIdentifier(name)}: ${valueSql(type, (value as Row)[name] ?? null)}`,
  );
  return `{${members}}`;
}

export const EVERY_TYPE = {
  id: 'int!',
  flag: 'boolean',
  small: 'int',
  big: 'long',
  single: 'float',
  wide: 'double',
  price: 'decimal(9,2)',
  amount: 'decimal(18,6)',
  odd: 'decimal(21,1)',
  huge: 'decimal(38,10)',
  day: 'date',
  clock: 'time',
  local: 'timestamp',
  at: 'timestamptz',
  text: 'string',
  key: 'uuid',
  bytes: 'binary',
  who: 'struct<name: string, born: struct<at: timestamptz>>',
  tags: 'list<string>',
  scores: 'map<string, list<struct<n: long>>>',
};

const NULLS = Object.fromEntries(Object.keys(EVERY_TYPE).map((name) => [name, null]));

/** Low values, high ones, ordinary ones, awkward ones, and nulls. */
export const EDGE_ROWS: Row[] = [
  {
    id: 1,
    flag: false,
    small: -2147483640,
    big: '-9223372036854775800',
    single: '-Infinity',
    wide: -0,
    price: '-9999999.90',
    amount: '-0.000001',
    odd: '-12.8',
    huge: '-9999999999999999999999999999.9999999990',
    day: '0001-01-01',
    clock: '00:00:00.000000',
    local: '1969-12-31T23:59:59.999999',
    at: '1969-12-31T23:59:59.999999Z',
    text: '',
    key: '00000000-0000-0000-0000-000000000000',
    bytes: '',
    who: { name: null, born: { at: '1900-02-28T23:00:00.000000Z' } },
    tags: [],
    scores: [],
  },
  {
    id: 2,
    flag: true,
    small: 2147483647,
    big: '9223372036854775807',
    single: 'NaN',
    wide: 1.7976931348623157e308,
    price: '9999999.99',
    amount: '999999999999.999999',
    odd: '99999999999999999999.9',
    huge: '9999999999999999999999999999.9999999999',
    day: '9999-12-31',
    clock: '23:59:59.999999',
    local: '9999-12-31T23:59:59.999999',
    at: '9999-12-31T23:59:59.999999Z',
    text: '😀'.repeat(20),
    key: 'f79c3e09-677c-4bbd-a479-3f349cb785e7',
    bytes: 'ff'.repeat(20),
    who: { name: 'Zoë', born: null },
    tags: ['a', null, ''],
    scores: [
      ['x', [{ n: '1' }, null, { n: null }]],
      ['y', null],
    ],
  },
  {
    id: 3,
    flag: true,
    small: 34,
    big: '9007199254740993',
    single: Math.fround(0.1),
    wide: 0,
    price: '14.20',
    amount: '0.000000',
    odd: '12.8',
    huge: '0.0000000001',
    day: '2017-11-16',
    clock: '22:31:08.000000',
    local: '2017-11-16T22:31:08.000001',
    at: '2025-09-11T09:01:11.318522Z',
    text: "it's ../a=b%20 longer than sixteen",
    key: '123e4567-e89b-12d3-a456-426614174000',
    bytes: '00010203',
    who: { name: 'iceberg', born: { at: '1970-01-01T00:00:00.000000Z' } },
    tags: ['b'],
    scores: [['', []]],
  },
  { ...NULLS, id: 4, small: -1, big: '-1', wide: 'NaN', day: '1969-12-31', text: '\ufeffmarked' },
  { ...NULLS, id: 5 },
];
