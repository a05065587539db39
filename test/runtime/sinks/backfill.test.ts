/** A replay that replaces the rows which its offsets wrote before. */
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { computed, pipeline, sink, table } from '../../support/specs.ts';
import { ingest, loadSpecs, stream } from '../../support/workspace.ts';

const OFFSETS = { _topic: 'string', _partition: 'int', _offset: 'long' };
const ROWS = 'SELECT id, price FROM db.orders ORDER BY ALL';
const AGAIN = { id: 'again', from: 'earliest', replaceRows: true };
const range = (count, from = 0) =>
  Array.from({ length: count }, (_, index) => ({ id: from + index }));
const from = (run, offset, id = 'again') => ({
  ...{ id, replaceRows: true },
  offsets: [{ topic: join(run.folder, 'input.jsonl'), partition: 0, offset }],
});

function specs(
  price,
  replay = undefined,
  { columns = OFFSETS, layout = {}, filter = undefined, sinks = [sink('orders')] } = {},
) {
  return [
    table('orders', { id: 'int!', price: 'int', ...columns }, layout),
    pipeline({ source: { replay }, transform: { filter, columns: computed({ price }) }, sinks }),
  ];
}

async function expectSound(run) {
  const audit = await run.audit({ deep: true });
  expect(audit).toMatchObject({ ok: true, faults: [] });
  expect(audit.notes.map(({ kind }) => kind)).not.toContain('foreign');
  return audit;
}

test.each([2, 3])(
  'leaves each row once in format v%i, after compaction and expiry',
  async (formatVersion) => {
    const options = { layout: { formatVersion, partitionBy: ['bucket(2, price)'] } };
    const send = stream(specs('id', undefined, options));
    await send(range(3));
    const first = await send(range(3, 3));
    await first.maintain({ now: Date.now() + 30 * 86_400_000 });
    const run = await send(
      range(1, 6),
      specs('id * 10', from(first, 2), { ...options, filter: 'id <> 4' }),
    );
    const rows = [
      [0, 0],
      [1, 1],
      [2, 20],
      [3, 30],
      [5, 50],
      [6, 60],
    ];
    expect(await run.query(ROWS)).toEqual(rows);
    expect((await expectSound(run)).notes).toContainEqual(
      expect.objectContaining({
        kind: 'removed',
        message: expect.stringContaining('4 of its rows'),
      }),
    );
    await run.maintain({ now: Date.now() + 30 * 86_400_000 });
    expect(await run.query(ROWS)).toEqual(rows);
    await expectSound(run);
  },
);

test('is off by default, and mends the doubles of a replay without it', async () => {
  const send = stream(specs('id'));
  await send(range(2));
  const doubled = await send([], specs('id', { id: 'plain', from: 'earliest' }));
  expect(await doubled.column('SELECT count(*) FROM db.orders')).toEqual([4]);
  const run = await send([], specs('id + 1', AGAIN));
  expect(await run.query(ROWS)).toEqual([
    [0, 1],
    [1, 2],
  ]);
  await expectSound(run);
});

test('takes the dead letters of those offsets too, and the rows of records that now fail', async () => {
  const send = stream(specs("(CASE WHEN id = 1 THEN 'no' ELSE id::VARCHAR END)::INTEGER"));
  await send(range(3));
  const run = await send(
    [],
    specs("(CASE WHEN id = 2 THEN 'no' ELSE id::VARCHAR END)::INTEGER", AGAIN),
  );
  expect(await run.query(ROWS)).toEqual([
    [0, 0],
    [1, 1],
  ]);
  expect((await run.deadLetters()).map(([offset]) => offset)).toEqual([2]);
  await expectSound(run);
});

test('takes rows out of a dynamic table that their records no longer go to', async () => {
  const dynamic = (table, replay) => [
    pipeline({
      source: { replay },
      transform: { columns: computed({ kafka_offset: '_offset' }) },
      sinks: [
        {
          name: 'all',
          iceberg: { dynamic: { catalogRef: { name: 'lake' }, namespace: 'db', table } },
        },
      ],
    }),
  ];
  const send = stream(dynamic('${kind}'));
  await send([
    { kind: 'a', other: 'b' },
    { kind: 'b', other: 'b' },
  ]);
  const run = await send([], dynamic('${other}', AGAIN));
  expect(await run.column('SELECT count(*) FROM db.a')).toEqual([0]);
  expect(await run.column('SELECT kafka_offset FROM db.b ORDER BY 1')).toEqual([0, 1]);
  await expectSound(run);
});

test('replaces a row whose version the mend lowers', async () => {
  const iceberg = { tableRef: { name: 'orders' }, mode: 'upsert', versionColumn: 'price' };
  const options = { layout: { primaryKey: ['id'] }, sinks: [{ name: 'orders', iceberg }] };
  const send = stream(specs('id + 100', undefined, options));
  await send(range(2));
  expect(await (await send([], specs('id', AGAIN, options))).query(ROWS)).toEqual([
    [0, 0],
    [1, 1],
  ]);
});

describe('is refused before anything moves', () => {
  async function expectRefusal(first, attempt, message) {
    const before = await Promise.all(['db.orders', 'frazil_default.test_ledger'].map(first.load));
    await expect(attempt()).rejects.toMatchObject({
      reason: 'InvalidSpec',
      message: expect.stringContaining(message),
    });
    const after = await Promise.all(['db.orders', 'frazil_default.test_ledger'].map(first.load));
    expect(after.map(({ metadata }) => metadata.snapshots)).toEqual(
      before.map(({ metadata }) => metadata.snapshots),
    );
  }

  test('for a table that does not store offsets, and for rows from before it did', async () => {
    const send = stream(specs('id', undefined, { columns: {} }));
    const first = await send(range(2));
    await expectRefusal(
      first,
      () => send([], specs('id', AGAIN, { columns: {} })),
      'Add the columns _topic (string), _partition (int), _offset (long)',
    );
    await send(range(2, 2), specs('id'));
    await expectRefusal(
      first,
      () => send([], specs('id', AGAIN)),
      'its rows have them from offset 2 on',
    );
    const run = await send([], specs('id * 10', from(first, 2)));
    expect(await run.query(ROWS)).toEqual([
      [0, 0],
      [1, 1],
      [2, 20],
      [3, 30],
    ]);
  });

  test('where another pipeline writes the same partition to the table', async () => {
    const send = stream(specs('id'));
    const first = await send(range(2));
    await ingest(
      [specs('id')[0], pipeline({ sinks: [sink('orders')] }, 'other')],
      range(2),
      first.folder,
    );
    await expectRefusal(first, () => send([], specs('id', AGAIN)), 'another pipeline writes');
  });

  test('beside a sink that cannot take a row back', () => {
    const sinks = [sink('orders'), { name: 'out', kafka: { topic: 'out' } }];
    expect(() => loadSpecs(specs('id', AGAIN, { sinks }))).toThrow(
      'must be an iceberg sink with source.replay.replaceRows',
    );
  });
});
