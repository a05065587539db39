import { describe, expect, test } from 'vitest';
import { computed, pipeline, sink, table } from '../../support/specs.ts';
import { ingest, loadSpecs, stream } from '../../support/workspace.ts';

const ITEMS = { name: 'items', type: 'list<struct<sku: string, price: int>>' };
const order = (id, ...prices) => ({
  id,
  items: prices.map((price, index) => ({ sku: `${id}-${index}`, price })),
});
const purchases = (more = {}) =>
  sink('purchases', {
    unnest: { expression: 'items', as: 'item' },
    columns: computed({ sku: 'item.sku', price: 'item.price' }),
    ...more,
  });
const specs = (sinks, more = {}) => [
  table('orders', { id: 'int' }),
  table('purchases', { id: 'int', sku: 'string', price: 'int!' }),
  pipeline({ source: { columns: [ITEMS] }, sinks, ...more }),
];
const LEDGER = `SELECT sum(written)::INT, sum(filtered)::INT, sum(sink_rows['purchases'])::INT
  FROM frazil_default.test_ledger`;

describe('unnest', () => {
  test('gives a row for each element, and the ledger counts offsets and rows apart', async () => {
    const records = [order(1, 10, 20, 30), order(2), { id: 3 }, order(4, 40)];
    const run = await ingest(specs([purchases()]), records);
    expect(await run.query('FROM db.purchases ORDER BY sku')).toEqual([
      [1, '1-0', 10],
      [1, '1-1', 20],
      [1, '1-2', 30],
      [4, '4-0', 40],
    ]);
    expect(await run.query(LEDGER)).toEqual([[2, 2, 4]]);
    expect(await run.audit({ deep: true })).toMatchObject({ ok: true, faults: [] });
  });

  test('leaves other sinks one row for each record, and its condition sees the element', async () => {
    const sinks = [sink('orders'), purchases({ when: 'item.price > 15' })];
    const run = await ingest(specs(sinks), [order(1, 10, 20), order(2, 5), order(3)]);
    expect(await run.column('FROM db.orders ORDER BY id')).toEqual([1, 2, 3]);
    expect(await run.column('SELECT sku FROM db.purchases')).toEqual(['1-1']);
    expect(await run.query(LEDGER)).toEqual([[3, 0, 1]]);
  });

  test('makes one dead letter of a record with bad elements, which reaches no sink', async () => {
    const records = [order(1, 10, null, null), order(2, 20)];
    const run = await ingest(specs([sink('orders'), purchases()]), records);
    expect(await run.deadLetters()).toEqual([
      [0, 'MissingValue', expect.stringContaining('price')],
    ]);
    expect(await run.column('FROM db.orders')).toEqual([2]);
    expect(await run.column('SELECT sku FROM db.purchases')).toEqual(['2-0']);
    expect(await run.audit({ deep: true })).toMatchObject({ ok: true });
  });

  test.each([
    ['first', ['1-0', '1-1', '1-2']],
    ['last', ['1-0']],
  ])('deduplicates records and not elements, keeping the %s', async (keep, skus) => {
    const transform = { deduplicate: { key: ['id'], window: '1h', keep } };
    const send = stream(specs([purchases()], { transform }));
    await send([order(1, 10, 20, 30)]);
    const run = await send([order(1, 10, 20), order(1, 10)]);
    expect(await run.column('SELECT sku FROM db.purchases ORDER BY 1')).toEqual(skus);
  });

  test('is refused for what is no list, and for a Kafka sink of original bytes', async () => {
    const unnest = { expression: 'id + 1', as: 'item' };
    await expect(ingest(specs([sink('orders', { unnest })]), [])).rejects.toThrow(/needs a list/);
    const sinks = [sink('orders'), { name: 'out', unnest, kafka: { topic: 'out' } }];
    expect(() => loadSpecs(specs(sinks))).toThrow(/needs kafka.value: json/);
  });
});
