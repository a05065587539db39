import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { computed, pipeline, table } from '../../support/specs.ts';
import { stream } from '../../support/workspace.ts';

const upsert = (more = {}, name = 'events') => ({
  name,
  iceberg: { tableRef: { name: 'events' }, mode: 'upsert', ...more },
});
const events = (layout = {}) =>
  table(
    'events',
    { id: 'int!', name: 'string', version: 'long' },
    { primaryKey: ['id'], ...layout },
  );
const ROWS = 'SELECT id, name FROM db.events ORDER BY ALL';

describe('mode: upsert', () => {
  test('keeps the last row of each key, within a checkpoint and across them', async () => {
    const send = stream([events(), pipeline({ sinks: [upsert()] })]);
    await send([
      { id: 1, name: 'a' },
      { id: 2, name: 'a' },
      { id: 1, name: 'b' },
    ]);
    const run = await send([{ id: 2, name: 'c' }, { name: 'no key' }]);
    expect(await run.query(ROWS)).toEqual([
      [1, 'b'],
      [2, 'c'],
    ]);
    expect(await run.audit({ deep: true })).toMatchObject({
      ok: true,
      totals: { written: 4, dead_lettered: 1 },
    });
  });

  test('finds a row that moves between partitions', async () => {
    const send = stream([events({ partitionBy: ['name'] }), pipeline({ sinks: [upsert()] })]);
    await send([{ id: 1, name: 'a' }]);
    expect(await (await send([{ id: 1, name: 'b' }])).query(ROWS)).toEqual([[1, 'b']]);
  });

  test('converges when everything is replayed', async () => {
    const specs = (replay) => [events(), pipeline({ source: { replay }, sinks: [upsert()] })];
    const send = stream(specs(undefined));
    await send([
      { id: 1, name: 'a' },
      { id: 2, name: 'a' },
    ]);
    await send([{ id: 1, name: 'b' }]);
    const run = await send([], specs({ id: 'again', from: 'earliest' }));
    expect(run.totals.written).toBe(3);
    expect(await run.query(ROWS)).toEqual([
      [1, 'b'],
      [2, 'a'],
    ]);
  });

  test('orders the rows of two sinks of one table by offset', async () => {
    const sinks = [
      { ...upsert({}, 'odd'), when: 'version % 2 = 1' },
      { ...upsert({}, 'even'), when: 'version % 2 = 0' },
    ];
    const run = await stream([events(), pipeline({ sinks })])([
      { id: 1, name: 'a', version: 2 },
      { id: 1, name: 'b', version: 1 },
    ]);
    expect(await run.query(ROWS)).toEqual([[1, 'b']]);
  });

  test.each([
    [{}, { primaryKey: undefined }, 'upsert needs a table with a primaryKey'],
    [{ versionColumn: 'versoin' }, {}, 'the table has no column "versoin"'],
  ])('refuses %j on %j', async (sink, layout, message) => {
    await expect(stream([events(layout), pipeline({ sinks: [upsert(sink)] })])([])).rejects.toThrow(
      message,
    );
  });

  test('matches by a computed part of the key', async () => {
    const keyed = table(
      'events',
      { id: 'int!', name: 'string', day: 'string!', at: 'timestamptz' },
      { primaryKey: ['id', 'day'], partitionBy: ['day'] },
    );
    const send = stream([
      keyed,
      pipeline({
        transform: { columns: computed({ day: `strftime("at", '%Y-%m-%d')` }) },
        sinks: [upsert()],
      }),
    ]);
    await send([
      { id: 1, name: 'a', at: '2025-01-01T10:00:00Z' },
      { id: 1, name: 'b', at: '2025-01-02T10:00:00Z' },
    ]);
    expect(
      await (await send([{ id: 1, name: 'c', at: '2025-01-01T11:00:00Z' }])).query(ROWS),
    ).toEqual([
      [1, 'b'],
      [1, 'c'],
    ]);
  });

  test('with a version column holds the highest version, and among equals the last', async () => {
    const change = fc.record({ id: fc.nat(5), version: fc.nat(6) });
    const property = fc.asyncProperty(
      fc.array(fc.array(change, { minLength: 1, maxLength: 8 }), { minLength: 3, maxLength: 4 }),
      async (checkpoints) => {
        const send = stream([
          events({ partitionBy: ['bucket(2, version)'] }),
          pipeline({ sinks: [upsert({ versionColumn: 'version' })] }),
        ]);
        const model = new Map();
        let [run, count] = [undefined, 0];
        for (const changes of checkpoints) {
          const rows = changes.map((each) => ({ ...each, name: `n${count++}` }));
          for (const row of rows)
            if (row.version >= (model.get(row.id)?.version ?? 0)) model.set(row.id, row);
          run = await send(rows);
        }
        expect(await run.query(ROWS)).toEqual(
          [...model.values()].map(({ id, name }) => [id, name]).sort(),
        );
      },
    );
    await fc.assert(property, { numRuns: 6 });
  });
});
