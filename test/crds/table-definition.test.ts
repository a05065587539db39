import { expect, test } from 'vitest';
import { tableDefinition, tableIdentifier } from '../../crds/table-definition.ts';
import { CATALOG, linesFor, load, TABLE } from './specs.ts';

const WIDE = `${TABLE}    - { name: who, type: "struct<id: int not null, tags: list<string>>", doc: The sender }
    - { name: ts_hour, type: double, required: true }
    - { name: a (b), type: string }
`;
const definitionWith = (yaml) => tableDefinition(load(CATALOG, `${WIDE}  ${yaml}\n`).tables[0]);

test("a table's name defaults to the resource's, and dots separate levels", () => {
  const identifier = (yaml) => tableIdentifier(load(CATALOG, TABLE + yaml).tables[0]);
  expect(identifier('')).toEqual({ namespace: ['raw', 'messages'], name: 'filtered_messages' });
  expect(identifier('  name: As-Given').name).toBe('As-Given');
});

test('a table without columns has no definition, and may declare no layout', () => {
  const adopted = TABLE.slice(0, TABLE.indexOf('  columns:'));
  expect(tableDefinition(load(CATALOG, adopted).tables[0])).toBeUndefined();
  expect(linesFor(CATALOG, `${adopted}  partitionBy: [id]`)).toEqual([
    expect.stringContaining('spec.partitionBy: needs spec.columns'),
  ]);
});

test('columns are numbered first, then the fields inside them', () => {
  const { schema, partitionSpec, sortOrder } = definitionWith('primaryKey: [id]');
  expect(schema['identifier-field-ids']).toEqual([1]);
  expect(schema.fields.map(({ id }) => id)).toEqual([1, 2, 3, 4, 5, 6]);
  expect(schema.fields[3]).toMatchObject({
    doc: 'The sender',
    required: false,
    type: { fields: [{ id: 7 }, { id: 8, type: { 'element-id': 9 } }] },
  });
  expect(partitionSpec).toEqual({ 'spec-id': 0, fields: [] });
  expect(sortOrder).toEqual({ 'order-id': 0, fields: [] });
});

test.each([
  ['body', 2, 'identity', 'body'],
  ['day(ts)', 3, 'day', 'ts_day'],
  ['MONTHS( ts )', 3, 'month', 'ts_month'],
  ['hour(ts)', 3, 'hour', 'ts_hour_2'],
  ['"bucket(16, id)"', 1, 'bucket[16]', 'id_bucket'],
  ['bucket(16, id)', 1, 'bucket[16]', 'id_bucket'],
  ['bucket(id,16)', 1, 'bucket[16]', 'id_bucket'],
  ['truncate(body, 4)', 2, 'truncate[4]', 'body_trunc'],
  ['void(id)', 1, 'void', 'id_null'],
  ['who.id', 7, 'identity', 'who.id'],
  [`'"a (b)"'`, 6, 'identity', 'a (b)'],
])('partitionBy: [%s]', (term, source, transform, name) => {
  expect(definitionWith(`partitionBy: [${term}, ts_hour]`).partitionSpec.fields).toEqual([
    { 'source-id': source, 'field-id': 1000, name, transform },
    { 'source-id': 5, 'field-id': 1001, name: 'ts_hour', transform: 'identity' },
  ]);
});

test.each([
  ['id', 1, 'identity', 'asc', 'nulls-first'],
  ['id DESC', 1, 'identity', 'desc', 'nulls-last'],
  ['who.id nulls last', 7, 'identity', 'asc', 'nulls-last'],
  ['day(ts) desc nulls first', 3, 'day', 'desc', 'nulls-first'],
  ['bucket(4, id) desc', 1, 'bucket[4]', 'desc', 'nulls-last'],
])('sortBy: [%s]', (term, source, transform, direction, nulls) => {
  expect(definitionWith(`sortBy: [${term}]`).sortOrder).toEqual({
    'order-id': 1,
    fields: [{ 'source-id': source, transform, direction, 'null-order': nulls }],
  });
});

test.each([
  ['partitionBy: [bdy]', '[0]: there is no column "bdy"; did you mean "body"?'],
  ['partitionBy: [dya(ts)]', 'unknown transform "dya"; did you mean "day"?'],
  ['partitionBy: [day(body)]', 'day does not apply to "body", whose type is string'],
  ['partitionBy: [bucket(id)]', 'bucket takes a column and a number'],
  ['partitionBy: [bucket(0, id)]', 'bucket takes a column and a number'],
  ['partitionBy: [bucket(2, id), who]', '[2]: "who" is a struct'],
  ['partitionBy: [who.tags.element]', 'there is no column'],
  ['partitionBy: [id, id]', 'already partitioned by identity of "id"'],
  ['partitionBy: [year(ts), day(ts)]', 'already partitioned by year of "ts"'],
  ['sortBy: [id downwards]', 'there is no column "id downwards"'],
  ['primaryKey: [body]', 'needs "required: true"'],
  ['primaryKey: [who.id]', 'needs "required: true"'],
  ['primaryKey: [ts_hour]', 'a double cannot be part of a key'],
  ['primaryKey: [id, id]', '"id" is listed twice'],
])('%s is refused', (yaml, message) => {
  expect(linesFor(CATALOG, `${WIDE}  ${yaml}`)).toEqual([expect.stringContaining(message)]);
});
