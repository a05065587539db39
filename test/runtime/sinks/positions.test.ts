/** What upserts leave in a table, and what they remember of deleted keys. */
import { createHash } from 'node:crypto';
import { readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import pino from 'pino';
import { describe, expect, test } from 'vitest';
import { CheckpointBuffer } from '../../../runtime/buffer/checkpoint-buffer.ts';
import { Monitor } from '../../../runtime/health/monitor.ts';
import { DeletedKeys } from '../../../runtime/sinks/iceberg/deleted-keys.ts';
import { IcebergSink } from '../../../runtime/sinks/iceberg/iceberg-sink.ts';
import { replayLetters } from '../../../runtime/tools/dead-letters/replay.ts';
import { debezium, dynamicSink } from '../../support/changes.ts';
import { guarded, replace } from '../../support/guarded.ts';
import { computed, pipeline, table } from '../../support/specs.ts';
import { loadSpecs, stream } from '../../support/workspace.ts';

const DAY = 86_400_000;
const ROWS = 'SELECT id, name FROM db.events ORDER BY ALL';
const put = (id, name, version = 1) => debezium('c', { after: { id, name, version } });
const remove = (id, version = undefined) => debezium('d', { before: { id, version } });

function specs({ columns = {}, layout = {}, spec = {}, ...iceberg } = {}) {
  return [
    table(
      'events',
      { id: 'int!', name: 'string', version: 'long', ...columns },
      { primaryKey: ['id'], ...layout },
    ),
    pipeline({
      source: { format: 'debezium-json' },
      sinks: [
        { name: 'events', iceberg: { tableRef: { name: 'events' }, mode: 'upsert', ...iceberg } },
      ],
      ...spec,
    }),
  ];
}

async function deletesIn(run) {
  const files = (await run.filesIn('db.events')).filter(({ content }) => content !== 'data');
  return files.map(({ content, format, recordCount }) => [content, format, recordCount]);
}

describe('a replaced row is deleted', () => {
  test.each([
    [2, 'PARQUET'],
    [3, 'PUFFIN'],
  ])(
    'by position in format v%i, and its staged key does not stay',
    async (formatVersion, format) => {
      const send = stream(specs({ layout: { formatVersion } }));
      await send([put(1, 'a'), put(2, 'a'), put(3, 'a')]);
      await send([put(1, 'b')]);
      const run = await send([remove(2)]);
      expect(await run.query(ROWS)).toEqual([
        [1, 'b'],
        [3, 'a'],
      ]);
      expect(await deletesIn(run)).toEqual([['position-deletes', format, 2]]);
      const stored = readdirSync(join(run.warehouse, 'db/events/data'));
      expect(stored.filter((name) => !name.includes('-deletes'))).toHaveLength(2);
      expect(await run.audit({ deep: true })).toMatchObject({ ok: true, notChecked: [] });
    },
  );

  test('by equality if the sink asks, and compaction then removes those deletes', async () => {
    const send = stream(specs({ deletes: 'Equality' }));
    await send([put(1, 'a'), put(2, 'a')]);
    const asked = await send([put(1, 'b')]);
    expect((await deletesIn(asked)).map(([content]) => content)).toEqual(
      Array(2).fill('equality-deletes'),
    );
    const run = await send([put(1, 'c'), remove(2), put(3, 'c')], specs());
    const rows = [
      [1, 'c'],
      [3, 'c'],
    ];
    expect(await run.query(ROWS)).toEqual(rows);
    await run.maintain();
    expect([await deletesIn(run), await run.query(ROWS)]).toEqual([[], rows]);
  });

  test('by position for keep: last', async () => {
    const deduplicate = { key: ['name'], window: '1h', keep: 'last' };
    const send = stream(specs({ mode: 'append', spec: { transform: { deduplicate } } }));
    await send([put(1, 'a'), put(2, 'b')]);
    const run = await send([put(3, 'a')]);
    expect(await run.query(ROWS)).toEqual([
      [2, 'b'],
      [3, 'a'],
    ]);
    expect(await deletesIn(run)).toEqual([['position-deletes', 'PARQUET', 1]]);
  });
});

/** Values that are easy to confuse, in rising order. */
const VALUES = {
  boolean: [false, true],
  int: [-(2 ** 31), -1, 0, 2 ** 31 - 1],
  long: ['-9223372036854775808', '9007199254740992', '9007199254740993'],
  'decimal(9,2)': ['-1.00', '0.01', '10.00'],
  'decimal(38,10)': [
    '-1',
    '1234567890123456789012345678.0000000001',
    '1234567890123456789012345678.0000000002',
  ],
  date: ['1969-12-31', '1970-01-01', '2025-01-01'],
  time: ['00:00:00', '00:00:00.000001', '23:59:59'],
  timestamp: ['1969-12-31T23:59:59.999999', '2025-01-01T00:00:00', '2025-01-01T00:00:00.000001'],
  timestamptz: [
    '1969-12-31T23:59:59.999999Z',
    '2025-01-01T00:00:00Z',
    '2025-01-01T00:00:00.000001Z',
  ],
  string: ['', 'a', 'a\u0000', 'a ', `${'x'.repeat(100)}1`, `${'x'.repeat(100)}2`, 'é', '😀'],
  uuid: [
    '00000000-0000-0000-0000-000000000001',
    '7fffffff-0000-0000-0000-000000000000',
    'ffffffff-0000-0000-0000-000000000000',
  ],
  binary: ['', 'AA==', 'AAA=', 'AQ==', '/w=='],
  'fixed[2]': ['AAA=', 'AAE=', '/wA='],
};

describe.each(Object.entries(VALUES))('a column of type %s', (type, values) => {
  const plain = { source: {} };
  test('is a key', async () => {
    const send = stream(specs({ columns: { id: `${type}!` }, spec: plain }));
    await send(values.map((id, version) => ({ id, version, name: 'old' })));
    const run = await send(
      values.flatMap((id, version) => (version % 2 === 0 ? { id, version, name: 'new' } : [])),
    );
    expect(await run.column('SELECT name FROM db.events ORDER BY version')).toEqual(
      values.map((_, index) => (index % 2 === 0 ? 'new' : 'old')),
    );
  });

  test('is a version', async () => {
    const pairs = values.flatMap((_, stored) => values.map((__, sent) => [stored, sent]));
    const send = stream(
      specs({ columns: { version: type }, versionColumn: 'version', spec: plain }),
    );
    await send(pairs.map(([stored], id) => ({ id, name: 'old', version: values[stored] })));
    const run = await send(
      pairs.map(([, sent], id) => ({ id, name: 'new', version: values[sent] })),
    );
    expect(await run.column('SELECT name FROM db.events ORDER BY id')).toEqual(
      pairs.map(([stored, sent]) => (sent >= stored ? 'new' : 'old')),
    );
  });
});

test('the parts of a composite key do not run together, and a widened key still matches', async () => {
  const keyed = (id) =>
    specs({
      columns: { id, name: 'string!', tag: 'string!' },
      layout: { primaryKey: ['id', 'name', 'tag'] },
      spec: { source: {} },
    });
  const send = stream(keyed('int!'));
  await send([
    { id: 1, name: 'ab', tag: 'c', version: 1 },
    { id: 1, name: 'a', tag: 'bc', version: 1 },
  ]);
  const run = await send([{ id: 1, name: 'a', tag: 'bc', version: 2 }], keyed('long!'));
  expect(await run.query('SELECT name, version FROM db.events ORDER BY 1')).toEqual([
    ['a', 2],
    ['ab', 1],
  ]);
});

test('a key of all the columns matches nulls, NaN and floats, also after a column is added', async () => {
  const columns = [
    { name: 'x', type: 'double' },
    { name: 'y', type: 'float' },
  ];
  const sinks = [dynamicSink({ namespace: 'db', table: 'events', allColumnsAsKey: true })];
  const send = stream([pipeline({ source: { columns }, sinks })]);
  const rows = [
    { x: 0.1, y: null },
    { x: null, y: 0.1 },
    { x: 'NaN', y: 1 },
    { x: null, y: null },
  ];
  await send(rows);
  await send(rows.slice(1));
  const run = await send([...rows, { x: 0.1, y: null, z: 1 }]);
  expect(await run.column('SELECT count(*) FROM db.events')).toEqual([5]);
  expect((await deletesIn(run)).map(([content]) => content)).toEqual(
    Array(2).fill('position-deletes'),
  );
});

test('a version that an equality delete has removed outdoes nothing', async () => {
  const send = stream(specs({ versionColumn: 'version', deletes: 'Equality' }));
  await send([put(1, 'a', 9), put(2, 'a', 9)]);
  await send([remove(1)]);
  const run = await send([put(1, 'b', 1), put(2, 'b', 1)], specs({ versionColumn: 'version' }));
  expect(await run.query(ROWS)).toEqual([
    [1, 'b'],
    [2, 'a'],
  ]);
});

describe('a deleted key', () => {
  const versioned = (spec = {}) => specs({ versionColumn: 'version', spec });

  guarded('stays deleted against a lower version, through compaction and a restart', {
    async act() {
      const send = stream(versioned());
      await send([put(1, 'a', 5), put(2, 'a', 5), put(3, 'a', 5), put(4, 'a', 5)]);
      await (await send([remove(1, 6), remove(2, 6), remove(3, 6), remove(4, 4)])).maintain();
      await send([remove(3)]);
      const run = await send([put(1, 'late', 5), put(2, 'new', 6), put(3, 'reborn', 1)]);
      expect(await run.audit({ deep: true })).toMatchObject({ ok: true });
      return run.query(ROWS);
    },
    check: (rows) =>
      expect(rows).toEqual([
        [2, 'new'],
        [3, 'reborn'],
        [4, 'a'],
      ]),
    removeMend: () => replace(DeletedKeys.prototype, 'dropOutdated', async () => undefined),
  });

  test('is forgotten at a truncate, and after keepDeletedKeysFor', async () => {
    const send = stream(versioned({ maintenance: { keepDeletedKeysFor: '2d' } }));
    await send([remove(1, 6)]);
    await send([debezium('t', {})]);
    const first = await send([put(1, 'after the truncate', 1), remove(2, 6), remove(3, 6)]);
    await first.maintain({ now: Date.now() + DAY });
    await (await send([put(2, 'too soon', 1)])).maintain({ now: Date.now() + 3 * DAY });
    const run = await send([put(3, 'later', 1)]);
    expect(await run.query(ROWS)).toEqual([
      [1, 'after the truncate'],
      [3, 'later'],
    ]);
  });

  test('is stored under a hash that never changes', async () => {
    const run = await stream(versioned())([remove(7, 6)]);
    const target = `${(await run.load('db.events')).metadata['table-uuid']}/main`;
    const hash = createHash('md5')
      .update(JSON.stringify([target, '1', '7']))
      .digest('base64');
    expect(
      await run.query(
        'SELECT target, key_hash, version, "offset" FROM frazil_default.test_deleted_keys',
      ),
    ).toEqual([[target, hash, '6', 0]]);
  });

  test('begins again after a delete with only a part of the key', async () => {
    const keyed = specs({
      ...{
        columns: { tag: 'string!' },
        layout: { primaryKey: ['id', 'tag'] },
        versionColumn: 'version',
      },
      spec: { transform: { columns: computed({ tag: 'upper(name)' }) } },
    });
    const send = stream(keyed);
    await send([put(1, 'a', 5), put(1, 'b', 5), put(2, 'a', 5)]);
    await send([debezium('d', { before: { id: 1, name: 'a', version: 6 } })]);
    expect(await (await send([put(1, 'a', 5)])).query(ROWS)).toEqual([
      [1, 'b'],
      [2, 'a'],
    ]);
    await send([remove(1)]);
    const run = await send([put(1, 'a', 1), remove(2), put(2, 'a', 1)]);
    expect(await run.query('SELECT id, name, version FROM db.events ORDER BY ALL')).toEqual([
      [1, 'a', 1],
      [2, 'a', 1],
    ]);
  });

  test('is not forgotten unnoticed when its table is dropped', async () => {
    const send = stream(versioned());
    const run = await send([remove(1, 6)]);
    rmSync(join(run.warehouse, 'frazil_default/test_deleted_keys'), { recursive: true });
    await expect(send([put(1, 'late', 5)])).rejects.toMatchObject({ reason: 'TargetChanged' });
  });

  describe.each([
    ['with a versionColumn', { versionColumn: 'version' }],
    ['with none', {}],
  ])('%s', (_, iceberg) => {
    const withName = (name, maintenance = undefined) =>
      specs({ ...iceberg, spec: { transform: { columns: computed({ name }) }, maintenance } });
    const replay = (run, edited, mayOverwrite = !iceberg.versionColumn) => {
      const resources = loadSpecs(edited, run.warehouse);
      const parts = {
        monitor: new Monitor(),
        stop: new AbortController().signal,
        log: pino({ level: 'silent' }),
      };
      return replayLetters(
        { resources, pipeline: resources.pipelines[0], warehouse: run.warehouse, ...parts },
        { mayOverwrite },
      );
    };

    guarded('stays deleted when an earlier dead letter is replayed', {
      async act() {
        const send = stream(withName('name::INTEGER::VARCHAR'));
        await send([put(1, '1', 1), put(2, '1', 1), put(1, 'bad', 2)]);
        await send([remove(1), remove(2)]);
        const run = await send([put(2, 'bad', 2)]);
        await run.maintain();
        await replay(run, withName('name'));
        expect(await run.audit({ deep: true })).toMatchObject({ ok: true });
        return run.query(ROWS);
      },
      check: (rows) => expect(rows).toEqual([[2, 'bad']]),
      removeMend: () => replace(DeletedKeys.prototype, 'record', async () => undefined),
    });

    if (!iceberg.versionColumn) return;
    test('that has been forgotten makes the replay of older letters ask for --overwrite', async () => {
      const maintenance = { keepDeletedKeysFor: '1s' };
      const run = await stream(withName('name::INTEGER::VARCHAR', maintenance))([
        put(1, 'bad', 2),
        remove(1),
      ]);
      await expect
        .poll(async () => (await run.maintain())['frazil_default.test_deleted_keys'].rowsRemoved, {
          timeout: 30_000,
        })
        .toBe(1);
      await expect(replay(run, withName('name', maintenance), false)).rejects.toThrow(
        '--overwrite',
      );
    });
  });

  test('is not stored where no version or dead letter could outlive it', async () => {
    const run = await stream(specs())([put(1, 'a'), remove(1)]);
    await expect(run.load('frazil_default.test_deleted_keys')).rejects.toMatchObject({
      code: 'NotFound',
    });
  });
});

test.each([
  ['a spool', CheckpointBuffer, 'add'],
  ['a staged file', IcebergSink, 'prepare'],
])(
  'when %s finds the disk full, the key index makes way and the pipeline goes on',
  async (_, { prototype }, method) => {
    const send = stream(specs());
    await send([put(1, 'a'), put(2, 'a')]);
    const original = prototype[method];
    const failing = replace(prototype, method, original);
    const full = () => Promise.reject(new Error('ENOSPC: no space left on device, write'));
    const hasRuns = replace(IcebergSink.prototype, 'freeDisk', () => true);
    failing.mockImplementationOnce(full);
    const run = await send([put(1, 'b')]);
    expect(hasRuns).toHaveBeenCalledOnce();
    expect(await run.query(ROWS)).toEqual([
      [1, 'b'],
      [2, 'a'],
    ]);
    expect(await run.audit({ deep: true })).toMatchObject({ ok: true, totals: { written: 3 } });
  },
);
