import { expect, onTestFinished, test, vi } from 'vitest';
import { LocalStorage } from '../../../../iceberg/storage/local-storage.ts';
import { maintain } from '../../../../runtime/tools/maintain/maintain.ts';
import { dynamicSink } from '../../../support/changes.ts';
import { pipeline, sink, table } from '../../../support/specs.ts';
import { ingest, stream } from '../../../support/workspace.ts';

const DAY = 86_400_000;
const now = Date.parse('2025-03-10T12:00:00Z');
const retention = { column: 'ts', olderThan: '2d' };
const specs = (type = 'timestamptz', layout = {}, sinks = [sink('clicks')]) => [
  table(
    'clicks',
    { id: 'int!', ts: type },
    { maintenance: { retention, compact: false }, ...layout },
  ),
  pipeline({ sinks }),
];
const IDS = 'SELECT id FROM db.clicks ORDER BY 1';

test('drops old files unread, rewrites the one that has both, and keeps rows of no age', async () => {
  const times = ['06T01', '07T23', '08T11', '08T12', '09T00'].map(
    (each) => `2025-03-${each}:00:00Z`,
  );
  const run = await ingest(
    specs('timestamptz', { partitionBy: ['day(ts)'] }),
    [...times, null].map((ts, id) => ({ id, ts })),
  );
  const expected = { rowsRemoved: 3, filesDropped: 2, filesRewritten: 1 };
  expect((await run.maintain({ now, dryRun: true }))['db.clicks']).toMatchObject(expected);
  expect(await run.column(IDS)).toHaveLength(6);

  const reads = vi.spyOn(LocalStorage.prototype, 'localCopy');
  onTestFinished(() => reads.mockRestore());
  expect((await run.maintain({ now, pipelines: [] }))['db.clicks']).toMatchObject(expected);
  expect(new Set(reads.mock.calls.map(([path]) => /ts_day=([^/]*)/.exec(path)[1]))).toEqual(
    new Set(['2025-03-08']),
  );
  expect(await run.column(IDS)).toEqual([3, 4, 5]);

  const { metadataLocation } = await run.load('db.clicks');
  await run.maintain({ now });
  expect((await run.load('db.clicks')).metadataLocation).toBe(metadataLocation);
  expect(await run.audit({ deep: true })).toMatchObject({
    ok: true,
    notChecked: [],
    notes: [{ kind: 'removed' }],
  });
});

test.each([
  ['date', '2025-03-07', '2025-03-08', {}],
  ['timestamp', '2025-03-08T11:59:59.999999', '2025-03-08T12:00:00', {}],
  ['date', '2025-03-07', '2025-03-08', { 'write.metadata.metrics.default': 'none' }],
])('goes by a column of type %s', async (type, old, young, properties) => {
  const run = await ingest(
    specs(type, { properties }),
    [old, young, null].map((ts, id) => ({ id, ts })),
  );
  await run.maintain({ now });
  expect(await run.column(IDS)).toEqual([1, 2]);
});

test('brings back no row that an upsert had replaced', async () => {
  const upserts = [{ name: 'clicks', iceberg: { tableRef: { name: 'clicks' }, mode: 'upsert' } }];
  const send = stream(specs('date', { primaryKey: ['id'] }, upserts));
  await send([
    { id: 1, ts: '2025-03-10' },
    { id: 2, ts: '2025-03-10' },
  ]);
  await send([
    { id: 3, ts: '2025-01-01' },
    { id: 1, ts: '2025-01-01' },
  ]);
  const run = await send([{ id: 3, ts: '2025-03-10' }]);
  expect((await run.maintain({ now }))['db.clicks']).toMatchObject({
    rowsRemoved: 1,
    filesDropped: 1,
  });
  expect(await run.column(IDS)).toEqual([2, 3]);
});

test('deletes old dead letters, and the audit still passes', async () => {
  const [declared] = specs();
  const run = await ingest(
    [declared, pipeline({ sinks: [sink('clicks')], badRecords: { retention: '14d' } })],
    ['bad'],
  );
  await run.maintain({ now: Date.now() + 13 * DAY });
  expect(await run.deadLetters()).toHaveLength(1);
  await run.maintain({ now: Date.now() + 15 * DAY });
  expect(await run.deadLetters()).toEqual([]);
  expect(await run.audit({ deep: true })).toMatchObject({ ok: true, totals: { dead_lettered: 1 } });
});

test("a pipeline's applies to its dynamic tables that have the column, and not to its ledger", async () => {
  const source = { columns: [{ name: 'decided_at', type: 'timestamptz' }] };
  const sinks = [dynamicSink({ namespace: 'db', table: '${kind}' }, { mode: 'append' })];
  const maintenance = { retention: { column: 'decided_at', olderThan: '1d' } };
  const run = await ingest(
    [pipeline({ source, sinks, maintenance })],
    [{ kind: 'a', decided_at: '2025-01-01T00:00:00Z' }],
  );
  const reports = await run.maintain({ now: Date.now() + 2 * DAY });
  expect([reports['db.a'].rowsRemoved, reports['frazil_default.test_ledger'].rowsRemoved]).toEqual([
    1, 0,
  ]);
});

test('a column that holds no time is refused in a declared table, and fails the step in an adopted one', async () => {
  const [declared, own] = specs('long');
  await expect(ingest([declared, own], [])).rejects.toThrow('must name a timestamp or date column');
  const send = stream([{ ...declared, spec: { ...declared.spec, maintenance: undefined } }, own]);
  await send([{ id: 1, ts: 1 }]);
  const { resources } = await send(
    [],
    [{ ...declared, spec: { ...declared.spec, columns: undefined } }, own],
  );
  const errors = [];
  for await (const report of maintain({ resources, tables: resources.tables, pipelines: [] }))
    errors.push(...report.errors);
  expect(errors).toEqual(['retention failed: the column ts is not a timestamp or a date']);
});
