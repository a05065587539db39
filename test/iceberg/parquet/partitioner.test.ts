import fc from 'fast-check';
import { afterAll, beforeAll, expect, it, vi } from 'vitest';
import { quoteString } from '../../../iceberg/parquet/sql.ts';
import { literalSql } from '../../../iceberg/parquet/values.ts';
import type { Transform } from '../../../iceberg/spec/metadata.ts';
import { applyTransform, canTransform } from '../../../iceberg/spec/transforms.ts';
import type { Literal } from '../../../iceberg/spec/types.ts';
import { LITERALS } from '../spec/literals.ts';
import { schemaOf } from './tables.ts';
import { openWorkshop, type Workshop } from './workshop.ts';

let shop: Workshop;
beforeAll(async () => void (shop = await openWorkshop()));
afterAll(() => shop.close());

const TRANSFORMS: Transform[] = [
  ...(['identity', 'year', 'month', 'day', 'hour'] as const),
  ...(['bucket[2147483647]', 'bucket[5]', 'truncate[3]', 'truncate[2147483647]'] as const),
];
const cases = LITERALS.flatMap(([type, literals]) =>
  TRANSFORMS.filter((name) => canTransform(name, type)).map((name) => ({ type, literals, name })),
);
const plain = (value: Literal | null) => (value instanceof Uint8Array ? [...value] : value);

it.each(cases)(
  'puts each row in its $name partition of a $type',
  async ({ type, literals, name }) => {
    const schema = schemaOf({ n: 'int', s: `struct<x: ${type}>` });
    const property = fc.asyncProperty(
      fc.array(fc.option(literals), { minLength: 15, maxLength: 40 }),
      async (values) => {
        const table = shop.table(schema, { partitionBy: [['s.x', name]] });
        const rows = values.map((value, n) => `(${n}, {x: ${literalSql(type, value)}})`);
        const files = await shop.write(table, `FROM (VALUES ${rows}) t(n, s)`);

        const paths = files.map((file) => quoteString(file.path));
        const placed = await shop.rows(
          `SELECT file_index FROM read_parquet([${paths}]) ORDER BY n`,
        );
        const expected = values.map((value) => plain(applyTransform(name, type, value)));
        expect(placed.map(([index]) => plain(files[Number(index)].partition[0]))).toEqual(expected);
        const distinct = expected.map((value) =>
          Object.is(value, -0) ? '-0' : `${typeof value}${value}`,
        );
        expect(files).toHaveLength(new Set(distinct).size);
      },
    );
    await fc.assert(property, { numRuns: 2, endOnFailure: true });
  },
);

const EVENTS = schemaOf({ n: 'long', at: 'timestamptz' });
const eventsOver = (days: number, count: number) => `
  SELECT i AS n, make_timestamptz((i % ${days} - 2) * 86400000000 + i) AS at FROM range(${count}) t(i)`;

it('writes a few days with one statement', async () => {
  const statements = vi.spyOn(shop.connection, 'run');
  const files = await shop.write(
    shop.table(EVENTS, { partitionBy: [['at', 'day']] }),
    eventsOver(5, 5000),
  );
  expect(statements).toHaveBeenCalledOnce();
  statements.mockRestore();
  expect(files.map((file) => file.partition[0]).sort()).toEqual([-1, -2, 0, 1, 2]);
});

it('writes a file for each of 1,200 partitions in a quarter of the usual memory', async () => {
  const small = await openWorkshop({ memory_limit: '48MiB' });
  try {
    const table = small.table(EVENTS, { partitionBy: [['at', 'day']] });
    const files = await small.write(table, eventsOver(1200, 12_000));
    expect(new Set(files.map((file) => file.partition[0])).size).toBe(1200);
    expect(files.map((file) => file.recordCount)).toEqual(Array(1200).fill(10));
  } finally {
    await small.close();
  }
});

it('fills one pile at a time when the rows are too wide for more', async () => {
  const small = await openWorkshop({ memory_limit: '64MiB', threads: '1' });
  try {
    const schema = schemaOf({ n: 'long', text: 'string' });
    const table = small.table(schema, {
      partitionBy: [['n', 'identity']],
      properties: { 'write.parquet.row-group-size-bytes': '2000000' },
    });
    const query = `SELECT i % 30 AS n, repeat(md5(i::VARCHAR), 100) AS text FROM range(30000) t(i)`;
    const statements = vi.spyOn(small.connection, 'run');
    const files = await small.write(table, query);
    expect(statements.mock.settledResults[0].value).toHaveProperty(
      'message',
      expect.stringContaining('Out of Memory'),
    );
    expect(new Set(files.map((file) => file.partition[0])).size).toBe(30);
    expect(files.map((file) => file.recordCount)).toEqual(Array(30).fill(1000));
  } finally {
    await small.close();
  }
});

it('combines several fields, a void one of a dropped column among them', async () => {
  const table = shop.table(EVENTS, {
    partitionBy: [
      ['at', 'day'],
      ['n', 'void'],
      ['n', 'truncate[10]'],
    ],
  });
  table.metadata['partition-specs'][0].fields[1]['source-id'] = 99;
  const files = await shop.write(table, eventsOver(2, 20));
  expect(files.map((file) => `${file.partition}: ${file.recordCount}`).sort()).toEqual([
    '-1,,0: 5',
    '-1,,10: 5',
    '-2,,0: 5',
    '-2,,10: 5',
  ]);
});

it('keeps a byte order mark that begins a value', async () => {
  const table = shop.table(schemaOf({ x: 'string' }), {
    partitionBy: [
      ['x', 'truncate[1]'],
      ['x', 'bucket[1000]'],
    ],
  });
  const files = await shop.write(table, `SELECT chr(65279) || i AS x FROM range(40) t(i)`);
  const expected = Array.from(
    { length: 40 },
    (_, i) => `\ufeff,${applyTransform('bucket[1000]', 'string', `\ufeff${i}`)}`,
  );
  expect(new Set(files.map((file) => file.partition.join()))).toEqual(new Set(expected));
});

it('refuses a source within a list', async () => {
  const table = shop.table(schemaOf({ l: 'list<int>' }), {
    partitionBy: [['l.element', 'identity']],
  });
  await expect(shop.write(table, 'SELECT [1] AS l')).rejects.toThrow('by l.element, which is not');
});
