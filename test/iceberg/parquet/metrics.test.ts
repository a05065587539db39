import fc from 'fast-check';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { literalSql } from '../../../iceberg/parquet/values.ts';
import type { DataFile } from '../../../iceberg/spec/data-file.ts';
import { compareLiterals, decodeLiteral } from '../../../iceberg/spec/literal.ts';
import type { PrimitiveType } from '../../../iceberg/spec/types.ts';
import { LITERALS } from '../spec/literals.ts';
import { idOf, queryOf, schemaOf } from './tables.ts';
import { openWorkshop, type Workshop } from './workshop.ts';

let shop: Workshop;
beforeAll(async () => void (shop = await openWorkshop()));
afterAll(() => shop.close());

const boundsOf = (file: DataFile, type: PrimitiveType, id = 1) =>
  [file.lowerBounds.get(id), file.upperBounds.get(id)].map(
    (bytes) => bytes && decodeLiteral(type, bytes),
  );

async function writeColumn(type: PrimitiveType, query: string, properties = {}) {
  const [file] = await shop.write(shop.table(schemaOf({ x: type }), { properties }), query);
  return file;
}

it.each(LITERALS)('counts and bounds any values of %s', async (type, literals) => {
  const property = fc.asyncProperty(
    fc.array(fc.option(literals), { minLength: 1 }),
    fc.constantFrom(1, 100),
    async (values, copies) => {
      // Copies make DuckDB use a dictionary, whose statistics take another path.
      const rows = values.map((value) => `(${literalSql(type, value)})`);
      const query = `SELECT x FROM (VALUES ${rows}) t(x), range(${copies})`;
      const file = await writeColumn(type, query, { 'write.metadata.metrics.default': 'full' });

      expect(file.valueCounts.get(1)).toBe(values.length * copies);
      expect(file.nullValueCounts.get(1)).toBe(values.filter((x) => x === null).length * copies);
      expect(file.nanValueCounts.get(1) ?? 0).toBe(values.filter(Number.isNaN).length * copies);
      const sorted = values
        .filter((x) => x !== null && !Number.isNaN(x))
        .sort((a, b) => compareLiterals(type, a!, b!));
      const [least, most] = [sorted[0], sorted.at(-1)];
      const isFloat = type === 'float' || type === 'double';
      expect(boundsOf(file, type)).toEqual([
        isFloat && least === 0 ? -0 : least,
        isFloat && most === 0 ? 0 : most,
      ]);
    },
  );
  await fc.assert(property, { numRuns: 15 });
});

it.each(['string', 'binary', 'fixed[900]'] as const)(
  'bounds a long %s safely, or not at all',
  async (type) => {
    const units = type === 'string' ? ['a', '\x7f', 'é', '😀', '\u{10ffff}'] : ['00', '7f', 'ff'];
    const runs = fc.array(fc.tuple(fc.constantFrom(...units), fc.constantFrom(1, 63, 255, 300)), {
      minLength: 1,
      maxLength: 3,
    });
    const long = runs.map((parts) => {
      const text = parts.map(([unit, count]) => unit.repeat(count)).join('');
      if (type === 'string') return text;
      return Buffer.from(type === 'binary' ? text : text.padEnd(1800, '1'), 'hex');
    });
    const modes = fc.constantFrom('full', 'truncate(16)', 'truncate(256)');
    const property = fc.asyncProperty(
      fc.array(long, { minLength: 1, maxLength: 3 }),
      modes,
      async (values, mode) => {
        const query = `FROM (VALUES ${values.map((value) => `(${literalSql(type, value)})`)}) t(x)`;
        const file = await writeColumn(type, query, { 'write.metadata.metrics.default': mode });
        const [lower, upper] = boundsOf(file, type);
        for (const value of values) {
          expect(compareLiterals(type, lower ?? value, value)).toBeLessThanOrEqual(0);
          expect(compareLiterals(type, upper ?? value, value)).toBeGreaterThanOrEqual(0);
        }
      },
    );
    await fc.assert(property, { numRuns: 80 });
  },
);

it('takes in every row group, and gives no bounds if one has none', async () => {
  const properties = { 'write.parquet.row-group-size-bytes': '1000' };
  const column = (last: string) => `
    SELECT CASE WHEN i < 5000 THEN NULL WHEN i = 19999 THEN ${last} ELSE i::VARCHAR END AS x
    FROM range(20000) t(i)`;
  const bounded = await writeColumn('string', column(`repeat('z', 1000000)`), properties);
  expect(bounded.splitOffsets!.length).toBeGreaterThan(4);
  expect(boundsOf(bounded, 'string')).toEqual(['10000', `${'z'.repeat(15)}{`]);
  const unbounded = await writeColumn('string', column(`repeat('é', 300)`), properties);
  expect(boundsOf(unbounded, 'string')).toEqual([undefined, undefined]);
});

it('records fields of structs, and only sizes within lists and maps', async () => {
  const schema = schemaOf({ s: 'struct<x: double>', l: 'list<int>' });
  const rows = [{ s: { x: 2 }, l: [1] }, { s: { x: 'NaN' } }, { s: {} }, {}];
  const [file] = await shop.write(shop.table(schema), queryOf(schema, rows));
  const x = idOf(schema, 's.x');
  expect([...file.columnSizes.keys()]).toEqual([x, idOf(schema, 'l.element')]);
  expect([...file.valueCounts, ...file.nullValueCounts, ...file.nanValueCounts]).toEqual([
    [x, 4],
    [x, 2],
    [x, 1],
  ]);
  expect(boundsOf(file, 'double', x)).toEqual([2, 2]);
});

it('follows the metrics modes', async () => {
  const schema = schemaOf({ a: 'string', b: 'string', c: 'string', s: 'struct<d: string>' });
  const text = 'abcdefghijklmnopqrstuvwxyz';
  const table = shop.table(schema, {
    sortBy: [['c', 'identity', 'asc', 'nulls-first']],
    properties: {
      'write.metadata.metrics.default': 'counts',
      'write.metadata.metrics.column.a': 'None',
      'write.metadata.metrics.column.s.d': 'truncate(2)',
    },
  });
  const [file] = await shop.write(
    table,
    queryOf(schema, [{ a: text, b: text, c: text, s: { d: text } }]),
  );
  expect([...file.valueCounts.keys()]).toEqual([2, 3, 5]);
  expect([...file.lowerBounds.keys()]).toEqual([3, 5]);
  expect(boundsOf(file, 'string', 3)).toEqual(['abcdefghijklmnop', 'abcdefghijklmnoq']);
  expect(boundsOf(file, 'string', 5)).toEqual(['ab', 'ac']);
});

it('covers the first 100 columns unless a mode is set', async () => {
  const schema = schemaOf(
    Object.fromEntries(Array.from({ length: 105 }, (_, n) => [`c${n}`, 'int'])),
  );
  const counted = async (properties = {}) => {
    const [file] = await shop.write(shop.table(schema, { properties }), queryOf(schema, [{}]));
    return file.valueCounts.size;
  };
  expect(await counted()).toBe(100);
  expect(await counted({ 'write.metadata.metrics.max-inferred-column-defaults': '3' })).toBe(3);
  expect(await counted({ 'write.metadata.metrics.default': 'counts' })).toBe(105);
});
