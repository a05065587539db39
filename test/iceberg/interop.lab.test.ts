import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import type { Catalog } from '../../iceberg/catalog/catalog.ts';
import { connectCatalog } from '../../iceberg/catalog/connect.ts';
import { ensureTable } from '../../iceberg/catalog/ensure.ts';
import { dottedName, leavesOf } from '../../iceberg/parquet/columns.ts';
import { currentSchema, headOf, type Transform } from '../../iceberg/spec/metadata.ts';
import { canTransform } from '../../iceberg/spec/transforms.ts';
import type { Schema } from '../../iceberg/spec/types.ts';
import { appendFiles } from '../../iceberg/table/actions.ts';
import { liveFiles } from '../../iceberg/table/scan.ts';
import { startIcebergJava, type IcebergJava } from '../lab/iceberg-java.ts';
import { startPyIceberg } from '../lab/pyiceberg.ts';
import type { Condition, PlannedFile, Row, TableReader } from '../lab/table-reader.ts';
import {
  EDGE_ROWS,
  EVERY_TYPE,
  orderOf,
  queryOf,
  schemaOf,
  specOf,
  type Term,
} from './parquet/tables.ts';
import { openWorkshop, type Layout, type Workshop } from './parquet/workshop.ts';

let shop: Workshop;
let catalog: Catalog;
let java: IcebergJava;
let python: TableReader;

beforeAll(async () => {
  shop = await openWorkshop();
  const config = { type: 'hadoop', warehouse: `file://${shop.root}/warehouse` } as const;
  catalog = await connectCatalog(config);
  [java, python] = await Promise.all([startIcebergJava(config), startPyIceberg(config)]);
});

afterAll(async () => {
  await Promise.all([java?.stop(), python?.stop(), catalog?.close()]);
  await shop?.close();
});

const identifier = (name: string) => ({ namespace: ['db'], name });
const byId = (rows: Row[]) => rows.toSorted((a, b) => Number(a.id) - Number(b.id));

function create(name: string, schema: Schema, layout: Layout = {}) {
  return ensureTable(catalog, identifier(name), {
    schema,
    partitionSpec: specOf(schema, layout.partitionBy ?? []),
    sortOrder: orderOf(schema, layout.sortBy ?? []),
    properties: layout.properties ?? {},
  });
}

async function append(name: string, rows: Row[]) {
  const table = await catalog.loadTable(identifier(name));
  const files = await shop.write(table, queryOf(currentSchema(table.metadata), rows));
  await appendFiles(catalog, table, { files });
  return files;
}

async function expectWeRead(name: string, rows: Row[]) {
  const table = await catalog.loadTable(identifier(name));
  const query = await shop.select(table, await liveFiles(table, headOf(table.metadata)!));
  const expected = queryOf(currentSchema(table.metadata), rows);
  expect(await shop.texts(query)).toEqual(await shop.texts(expected));
}

async function expectAllRead(name: string, rows: Row[]) {
  expect(byId(await java.read(`db.${name}`)), 'Java').toEqual(byId(rows));
  expect(byId(await python.read(`db.${name}`)), 'PyIceberg').toEqual(byId(rows));
  await expectWeRead(name, rows);
}

const WITH_FIXED = schemaOf({ ...EVERY_TYPE, digest: 'fixed[3]' });
const DIGESTS = ['000000', 'ffffff', '7f0102', null, null];
const FIXED_ROWS = EDGE_ROWS.map((row, index) => ({ ...row, digest: DIGESTS[index] }));

describe.each([
  ['duckdb', schemaOf(EVERY_TYPE), EDGE_ROWS],
  ['fixed', WITH_FIXED, FIXED_ROWS],
])('every type, from the %s writer', (name, schema, rows) => {
  it('is read exactly, as Java and we take turns to append', async () => {
    const later = (offset: number) => rows.map((row) => ({ ...row, id: Number(row.id) + offset }));
    await create(name, schema);
    await append(name, rows);
    await expectAllRead(name, rows);
    await java.append(`db.${name}`, later(10));
    await append(name, later(20));
    await expectAllRead(name, [...rows, ...later(10), ...later(20)]);
  });

  it('has the counts and bounds that Java gives the same rows', async () => {
    await create(`${name}_metrics`, schema);
    const ordinary = rows.slice(1);
    const [{ path }] = await append(`${name}_metrics`, ordinary);
    await java.append(`db.${name}_metrics`, ordinary);
    const files = await java.planFiles(`db.${name}_metrics`);
    const [ours, theirs] = [true, false].map((mine) =>
      files.find((file) => (file.path === path) === mine)!,
    );
    expect(ours.lowerBounds).toEqual({ ...theirs.lowerBounds, wide: -0 });
    expect(ours.upperBounds).toEqual(theirs.upperBounds);
    expect(ours.valueCounts).toEqual(theirs.valueCounts);
    expect(ours.nullCounts).toEqual(theirs.nullCounts);
    expect(ours.nanCounts).toEqual(theirs.nanCounts);
  });

  it('is pruned by its bounds, and found', async () => {
    await create(`${name}_pruned`, schema);
    for (const row of rows) await append(`${name}_pruned`, [row]);
    const columns = schema.fields.filter(({ type }) => typeof type === 'string');
    const cases: [Condition, number][] = [
      ...columns
        .filter((column) => !['flag', 'wide'].includes(column.name))
        .map(({ name }) => [[name, '=', rows[2][name]], 3] as [Condition, number]),
      [['flag', '=', false], 1],
      [['wide', '>', 1], 2],
      [['single', 'is-nan'], 2],
      [['text', '=', ''], 1],
      [['text', '=', rows[1].text], 2],
      [['text', 'starts-with', "it's ../a=b%20 longer"], 3],
      [['at', '<', '1970-01-01T00:00:00.000000Z'], 1],
      [['huge', '<', '0.0000000000'], 1],
      [['big', 'is-null'], 5],
      [['who.name', '=', 'iceberg'], 3],
    ];
    for (const [readerName, reader] of Object.entries({ java, python })) {
      for (const [condition, id] of cases) {
        const scan = [`db.${name}_pruned`, { filter: [condition] }] as const;
        const label = `${readerName}: ${condition.join(' ')}`;
        const found = await reader.read(...scan);
        expect(found, label).toEqual([rows[id - 1]]);
        expect(await reader.planFiles(...scan), label).toHaveLength(1);
      }
    }
  });
});

const TRANSFORMS: Transform[] = [
  'identity',
  'year',
  'month',
  'day',
  'hour',
  'bucket[1000]',
  'truncate[10]',
  'void',
];

it.each(TRANSFORMS)("gives Java's partition values for %s of every type", async (transform) => {
  const name = transform.replace(/\W/g, '');
  // Java misreads even its own identity partitions of a fixed, or of a field of a null struct.
  const misread = transform === 'identity' ? ['digest', 'who.name', 'who.born.at'] : [];
  const partitionBy = leavesOf(WITH_FIXED)
    .filter(({ type, isRepeated }) => !isRepeated && canTransform(transform, type))
    .map(({ path }): Term => [dottedName(path), transform])
    .filter(([column]) => !misread.includes(column));
  await create(name, WITH_FIXED, { partitionBy });
  const paths = (await append(name, FIXED_ROWS)).map((file) => file.path);
  await expectAllRead(name, FIXED_ROWS);

  await java.append(`db.${name}`, FIXED_ROWS);
  const files = await java.planFiles(`db.${name}`);
  const partitions = (mine: boolean) =>
    new Set(
      files
        .filter((file: PlannedFile) => paths.includes(file.path) === mine)
        .map(({ partition, recordCount }) => ({ partition, recordCount })),
    );
  expect(partitions(true).size).toBe(paths.length);
  expect(partitions(true)).toEqual(partitions(false));
});

it('is pruned by partition alone when there are no bounds', async () => {
  await create('by_partition', schemaOf(EVERY_TYPE), {
    partitionBy: [
      ['at', 'hour'],
      ['text', 'bucket[1000]'],
      ['price', 'truncate[10]'],
    ],
    properties: { 'write.metadata.metrics.default': 'none' },
  });
  await append('by_partition', EDGE_ROWS);
  for (const reader of [java, python]) {
    for (const row of [EDGE_ROWS[0], EDGE_ROWS[2]]) {
      for (const column of ['at', 'text', 'price']) {
        const scan = { filter: [[column, '=', row[column]] as const] };
        expect(await reader.read('db.by_partition', scan)).toEqual([row]);
        expect(await reader.planFiles('db.by_partition', scan)).toHaveLength(1);
      }
    }
  }
});

it('appends to a table that Java made and evolved', async () => {
  const schema = schemaOf({
    gone: 'string',
    id: 'int!',
    at: 'timestamptz',
    note: 'string',
    price: 'decimal(9,2)',
    who: 'struct<name: string, age: int>',
  });
  await java.createTable('db.theirs', {
    schema,
    spec: specOf(schema, [
      ['at', 'day'],
      ['id', 'bucket[1]'],
    ]),
    sortOrder: orderOf(schema, [['id', 'identity', 'desc', 'nulls-last']]),
    properties: {
      'write.parquet.compression-codec': 'gzip',
      'write.distribution-mode': 'range',
      'write.metadata.metrics.column.note': 'truncate(2)',
      'write.data.path': `file://${shop.root}/elsewhere`,
    },
  });
  const at = '2025-09-11T09:01:11.318522Z';
  await java.append('db.theirs', [
    { gone: 'x', id: 1, at, note: 'old', price: '1.50', who: { name: 'a', age: 3 } },
  ]);
  await java.updateSchema('db.theirs', [
    { drop: 'gone' },
    { drop: 'who.name' },
    { rename: 'note', to: 'body' },
    { widen: 'id', to: 'long' },
    { widen: 'price', to: 'decimal(20, 2)' },
    { widen: 'who.age', to: 'long' },
  ]);
  await java.updateSchema('db.theirs', [
    { add: 'gone', type: 'int' },
    { add: 'who.name', type: 'string' },
  ]);

  const rows = ['2', '4', '3'].map((id) => ({
    id,
    at,
    body: 'newer',
    price: '123456789012345678.90',
    who: { age: '9007199254740993', name: 'b' },
    gone: 7,
  }));
  const [{ path }] = await append('theirs', rows);

  const old = {
    id: '1',
    at,
    body: 'old',
    price: '1.50',
    who: { age: '3', name: null },
    gone: null,
  };
  await expectAllRead('theirs', [old, ...rows]);
  const scan = { filter: [['gone', '=', 7] as const] };
  expect((await java.read('db.theirs', scan)).map((row) => row.id)).toEqual(['4', '3', '2']);
  expect((await java.planFiles('db.theirs')).find((file) => file.path === path)).toMatchObject({
    path: expect.stringContaining('/elsewhere/p0=2025-09-11/'),
    sortOrderId: 1,
    partition: { p0: '2025-09-11', p1: 0 },
    upperBounds: { body: 'nf', id: '4' },
  });
  const codecs = `SELECT DISTINCT compression FROM parquet_metadata('${new URL(path).pathname}')`;
  expect(await shop.rows(codecs)).toEqual([['GZIP']]);
});
