import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { type IcebergJava, startIcebergJava } from './iceberg-java.ts';
import { type PyIceberg, startPyIceberg } from './pyiceberg.ts';
import { startRestCatalog } from './rest-catalog.ts';
import { startS3 } from './s3.ts';
import { scratchFolder } from './support/process.ts';
import type { Condition, Row } from './table-reader.ts';

const optional = (id: number, name: string, type: unknown) => ({ id, name, required: false, type });

// Each column's name, type, and a low and a high value.
const PRIMITIVES = [
  ['id', 'int', 1, 2],
  ['flag', 'boolean', false, true],
  ['big', 'long', '-9223372036854775808', '9007199254740993'],
  ['single', 'float', -0, Math.fround(0.1)],
  ['real', 'double', '-Infinity', 1e300],
  ['price', 'decimal(38, 10)', '-0.0000000001', '1234567890123456789012345678.5000000000'],
  ['day', 'date', '0001-01-01', '2025-09-11'],
  ['clock', 'time', '00:00:00.000000', '23:59:59.999999'],
  ['local', 'timestamp', '1969-12-31T23:59:59.999999', '2025-09-11T09:01:00.000000'],
  ['instant', 'timestamptz', '1900-01-01T00:00:00.000000Z', '2025-09-11T09:01:11.318522Z'],
  ['text', 'string', '', 'é\u2028"\n🧊'],
  ['key', 'uuid', '00000000-0000-0000-0000-000000000001', '779c3e09-677c-4bbd-a479-3f349cb785e7'],
  ['hash', 'fixed[2]', '0001', 'ff00'],
  ['bytes', 'binary', '00', 'c0ffee'],
] as const;

const schema = {
  type: 'struct',
  fields: [
    ...PRIMITIVES.map(([name, type], index) => optional(index + 1, name, type)),
    optional(20, 'point', { type: 'struct', fields: [optional(21, 'x', 'long')] }),
    optional(22, 'list', {
      type: 'list',
      'element-id': 23,
      element: 'double',
      'element-required': false,
    }),
    optional(24, 'map', {
      type: 'map',
      ...{ 'key-id': 25, key: 'long', 'value-id': 26, value: 'date', 'value-required': false },
    }),
  ],
};
const lowest: Row = Object.fromEntries(PRIMITIVES.map(([name, , value]) => [name, value]));
const highest: Row = Object.fromEntries(PRIMITIVES.map(([name, , , value]) => [name, value]));
const low = { ...lowest, point: { x: null }, list: [], map: [] };
const high = { ...highest, point: { x: '7' }, list: ['NaN', null], map: [['1', '2025-09-11']] };
const nulls = { ...Object.fromEntries(schema.fields.map(({ name }) => [name, null])), id: 3 };
const spec = {
  fields: [
    { name: 'instant_day', transform: 'day', 'source-id': 10, 'field-id': 1000 },
    { name: 'flag', transform: 'identity', 'source-id': 2, 'field-id': 1001 },
  ],
};
const small = { type: 'struct', fields: [optional(1, 'id', 'int'), optional(2, 'a', 'string')] };

const byId = (rows: Row[]) => rows.toSorted((a, b) => Number(a.id) - Number(b.id));

async function onRest() {
  const s3 = await startS3();
  const catalog = await startRestCatalog({ s3 });
  const stop = () => Promise.all([catalog.stop(), s3.stop()]);
  return { properties: catalog.clientProperties, stop };
}

async function onFolder() {
  const folder = await scratchFolder('warehouse');
  return { properties: { type: 'hadoop', warehouse: folder.path }, stop: folder.remove };
}

describe.each([
  ['a REST catalog on S3', onRest],
  ['a folder', onFolder],
])('on %s', (_, startCatalog) => {
  let catalog: Awaited<ReturnType<typeof startCatalog>>;
  let java: IcebergJava;
  let python: PyIceberg;

  beforeAll(async () => {
    catalog = await startCatalog();
    [java, python] = await Promise.all([
      startIcebergJava(catalog.properties),
      startPyIceberg(catalog.properties),
    ]);
    await java.createTable('lab.types', { schema, spec });
    await java.append('lab.types', [low, high, nulls]);
  });
  afterAll(() => Promise.all([java?.stop(), python?.stop(), catalog?.stop()]));

  describe.each([
    ['Java', () => java],
    ['PyIceberg', () => python],
  ])('%s', (_, reader) => {
    test('reads every type as it was written', async () => {
      expect(byId(await reader().read('lab.types'))).toEqual([low, high, nulls]);
    });

    test('gives the partition and the bounds of a file', async () => {
      const files = await reader().planFiles('lab.types', { filter: [['id', '=', 2]] });
      expect(files).toMatchObject([
        {
          recordCount: 1,
          partition: { instant_day: '2025-09-11', flag: true },
          lowerBounds: { ...highest, 'point.x': '7' },
          upperBounds: highest,
          nullCounts: { id: 0 },
        },
      ]);
    });

    test.each(PRIMITIVES)('prunes and filters by %s', async (column, _type, _low, value) => {
      const filter: Condition[] = [[column, '=', value]];
      expect(await reader().planFiles('lab.types', { filter })).toHaveLength(1);
      expect(await reader().read('lab.types', { filter })).toEqual([high]);
    });

    test.each<[Condition[], number[]]>([
      [[['id', '!=', 2]], [1, 3]],
      [[['id', '<', 2]], [1]],
      [[['id', '>=', 2]], [2, 3]],
      [[['text', 'is-null']], [3]],
      [[['text', 'not-null']], [1, 2]],
      [[['text', 'starts-with', 'é']], [2]],
      [[['real', 'is-nan']], []],
      [
        [
          ['id', '>', 1],
          ['id', '<=', 2],
        ],
        [2],
      ],
    ])('applies %j', async (filter, ids) => {
      expect(byId(await reader().read('lab.types', { filter })).map(({ id }) => id)).toEqual(ids);
    });

    test('reports a failure, and goes on answering calls in order', async () => {
      const [missing, present] = await Promise.allSettled([
        reader().read('lab.absent'),
        reader().read('lab.types'),
      ]);
      expect(missing).toMatchObject({ reason: { message: expect.stringContaining('absent') } });
      expect(present).toMatchObject({ value: { length: 3 } });
    });
  });

  test('Java branches, compacts, expires and evolves a table', async () => {
    const table = 'lab.history';
    const rows = [1, 2, 3].map((id) => ({ id, a: 'x' }));
    await java.createTable(table, { schema: small, properties: { owner: 'lab' } });
    await java.append(table, rows.slice(0, 1));
    await java.append(table, rows.slice(1, 2));
    await java.append(table, rows.slice(2), { branch: 'audit' });
    const { snapshots, refs, properties } = await java.describe(table);
    expect(properties.owner).toBe('lab');
    expect(refs.audit).toEqual({ type: 'branch', snapshotId: snapshots[2]?.snapshotId });
    for (const reader of [java, python]) {
      expect(byId(await reader.read(table, { ref: 'audit' }))).toEqual(rows);
      expect(await reader.read(table, { snapshotId: snapshots[0]?.snapshotId })).toEqual([rows[0]]);
    }

    await java.compact(table);
    await java.expireAllButLatest(table);
    expect(await python.planFiles(table)).toMatchObject([{ recordCount: 2 }]);
    const operations = (await java.describe(table)).snapshots.map((each) => each.operation);
    expect(operations).toEqual(['append', 'replace']);

    await java.updateSchema(table, [
      { widen: 'id', to: 'long' },
      { rename: 'a', to: 'b' },
      { add: 'c', type: 'date' },
      { add: 'd', type: 'int' },
    ]);
    await java.updateSchema(table, [{ drop: 'd' }]);
    for (const reader of [java, python]) {
      expect(byId(await reader.read(table))).toEqual([
        { id: '1', b: 'x', c: null },
        { id: '2', b: 'x', c: null },
      ]);
    }
  });
});
