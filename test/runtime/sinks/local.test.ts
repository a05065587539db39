import { rmSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { hasOffset, OffsetSet } from '../../../runtime/model/ledger/offset-set.ts';
import { computed, pipeline, sink, table } from '../../support/specs.ts';
import { ingest, loadSpecs, scratchFolder } from '../../support/workspace.ts';

const LEDGER = { catalogRef: { name: 'lake' } };
const PARQUET = { name: 'files', parquet: { path: 's3://b/out', partitionByTime: '"at"' } };
const declared = (columns) => ({
  columns: Object.entries(columns).map(([name, type]) => ({ name, type })),
});

test('a row as JSON keeps every value, in spellings that Frazil reads back', async () => {
  const columns = {
    ...{
      n: 'long',
      d: 'decimal(38, 20)',
      tiny: 'decimal(2, 2)',
      f: 'float',
      x: 'list<double>',
      s: 'string',
      raw: 'binary',
      at: 'timestamptz',
    },
    ...{
      local: 'timestamp',
      day: 'date',
      m: 'map<int, struct<ok: boolean>>',
      names: 'map<string, list<time>>',
      none: 'uuid',
    },
  };
  const line =
    '{"n":9007199254740993,"d":123456789012345678.00000000000000000001,"tiny":-0.50,"f":0.1,"x":["NaN","-Infinity",-0.0,1e+300,null],' +
    '"s":"a\\"\\n,é","raw":"/wA=","at":"2025-09-11T09:01:11.318522Z","local":"1969-12-31T23:59:59.999999","day":"2025-09-11",' +
    '"m":[[1,{"ok":true}]],"names":{"a":["01:02:03"],"b":[]},"none":null}';
  const sinks = [{ name: 'out', kafka: { topic: 'out', value: 'json' } }];
  const { linesOf } = await ingest(
    [pipeline({ source: declared(columns), sinks, checkpoint: LEDGER })],
    [line],
  );
  expect(linesOf('out')).toEqual([line]);
});

test("a deep audit counts the lines that stand in for a topic's messages and a table's rows", async () => {
  const sinks = [
    { name: 'out', kafka: { topic: 'out' } },
    {
      name: 'house',
      clickhouse: { url: 'http://house.invalid', table: 't', create: { orderBy: ['id'] } },
    },
  ];
  const specs = [pipeline({ source: declared({ id: 'int' }), sinks, checkpoint: LEDGER })];
  const { warehouse, filesOf, audit } = await ingest(specs, [{ id: 1 }, { id: 2 }]);
  expect(await audit({ deep: true })).toMatchObject({ ok: true, notChecked: [] });
  rmSync(join(warehouse, '_sinks/out', filesOf('out')[0]));
  expect((await audit({ deep: true })).faults).toMatchObject([{ kind: 'missing' }]);
});

describe('the Parquet sink', () => {
  const specs = [
    pipeline({
      source: declared({ id: 'int', at: 'timestamptz' }),
      sinks: [PARQUET],
      checkpoint: LEDGER,
    }),
  ];
  const records = [
    { id: 1, at: '2025-01-02T03:59:59+02:00' },
    { id: 2, at: '1969-12-31T23:00:00Z' },
    { id: 3 },
  ];

  test('files rows by their hour in UTC, and dead-letters one with no time', async () => {
    const { filesOf, deadLetters } = await ingest(specs, records);
    expect(filesOf('files').map((file) => file.replace(/\/[^/]*$/, ''))).toEqual([
      'year=1969/month=12/day=31/hour=23',
      'year=2025/month=01/day=02/hour=01',
    ]);
    expect(await deadLetters()).toEqual([
      [2, 'MissingValue', expect.stringContaining('partitionByTime')],
    ]);
  });

  test('fails a deep audit once a file is gone, and stops a run whose ledger is', async () => {
    const { folder, filesOf, audit } = await ingest(specs, records);
    expect((await audit({ deep: true })).ok).toBe(true);
    rmSync(join(folder, 'warehouse/_sinks/files', filesOf('files')[0]));
    expect((await audit({ deep: true })).faults).toMatchObject([
      { kind: 'missing', message: expect.stringContaining('wrote 2 rows, but it has 1') },
    ]);
    rmSync(join(folder, 'warehouse/frazil_default'), { recursive: true });
    await expect(ingest(specs, records, folder)).rejects.toThrow('the ledger is a new one');
  });
});

test('an offset index that is turned on later gets the earlier checkpoints too', async () => {
  const folder = scratchFolder();
  const run = (count, checkpoint) =>
    ingest(
      [table('t', { id: 'int' }), pipeline({ sinks: [sink('t')], checkpoint })],
      Array(count).fill({ id: 1 }),
      folder,
    );
  for (const count of [1, 2]) await run(count, {});
  expect((await run(3, { offsetIndexPath: 's3://b/index' })).filesOf('_offset-index')).toHaveLength(
    3,
  );
});

test.each([
  ['Keep', { written: 2 }, [0, 1, 2]],
  ['Drop', { written: 1, filtered: 1 }, [0, 2]],
  ['DeadLetter', { written: 1, dead_lettered: 1 }, [0, 2]],
])('late records are counted under %s', async (lateRecords, totals, ids) => {
  const eventTime = { column: 'at', maxOutOfOrderness: '1m', lateRecords };
  const specs = [
    table('t', { id: 'int', at: 'timestamptz' }),
    pipeline({ eventTime, sinks: [sink('t')] }),
  ];
  const records = ['10:00:00', '09:58:59', '09:59:00'].map((time, id) => ({
    id,
    at: `2025-09-11T${time}Z`,
  }));
  const result = await ingest(specs, records, (await ingest(specs, records.slice(0, 1))).folder);
  expect(result).toMatchObject({
    totals,
    report: { ledger: { late: 1 }, watermark: '2025-09-11T09:59:00.000Z' },
  });
  expect(await result.column('SELECT id FROM db.t ORDER BY 1')).toEqual(ids);
});

test('the ledger says which sinks took each record', async () => {
  const sinks = [
    sink('a', { when: 'id % 2 = 0' }),
    sink('b', { when: 'id % 3 = 0', columns: computed({ id: 'id' }) }),
  ];
  const { trace } = await ingest(
    [table('a', { id: 'int' }), table('b', { id: 'int' }), pipeline({ sinks })],
    Array.from({ length: 70 }, (_, id) => ({ id })),
  );
  const went = async (offset) =>
    (await trace(offset)).map(({ outcome, sinks }) =>
      [outcome, ...sinks.map(({ name }) => name)].join(' '),
    );
  expect(await Promise.all([31, 32, 63, 66, 70].map(went))).toEqual([
    ['filtered'],
    ['written a'],
    ['written b'],
    ['written a b'],
    [],
  ]);
});

test('a set of offsets holds just those, however far apart', () => {
  fc.assert(
    fc.property(
      fc.nat(2 ** 31 - 1),
      fc.uniqueArray(fc.oneof(fc.nat(100), fc.integer({ min: 2 ** 40, max: 2 ** 40 + 64 }))),
      (from, steps) => {
        const offsets = steps.map((step) => from + step).sort((a, b) => a - b);
        const set = new OffsetSet(from);
        for (const word of new Set(offsets.map((offset) => Math.floor(offset / 32)))) {
          set.add(
            word,
            offsets.reduce(
              (bits, offset) =>
                Math.floor(offset / 32) === word ? bits | (1 << (offset % 32)) : bits,
              0,
            ),
          );
        }
        expect(set.size).toBe(offsets.length);
        for (const offset of offsets.flatMap((each) => [each, each + 1]))
          expect(hasOffset(set.encode(), from, offset)).toBe(offsets.includes(offset));
      },
    ),
  );
});

test.each([
  [{ sinks: [PARQUET] }, 'spec.checkpoint.catalogRef: is required with no iceberg sink'],
  [{ sinks: [{ ...PARQUET, kafka: { topic: 'x' } }], checkpoint: LEDGER }, 'needs exactly one of'],
  [
    { sinks: [{ name: 'loop', kafka: { topic: 'events' } }], checkpoint: LEDGER },
    'would go round for ever',
  ],
  [
    {
      sinks: [
        {
          name: 'c',
          clickhouse: {
            url: 'http://c',
            table: 't',
            create: { orderBy: ['a'], partitionBy: 'a) AS SELECT (1' },
          },
        },
      ],
    },
    'one ClickHouse expression',
  ],
  [
    { source: { format: 'protobuf' }, sinks: [PARQUET], checkpoint: LEDGER },
    'schemaRegistry: is required for protobuf',
  ],
])('a spec that cannot work is refused: %#', (spec, message) => {
  expect(() => loadSpecs([pipeline(spec)])).toThrow(message);
});

test('a sink whose rows would lack its key, or any column, is refused', async () => {
  const house = {
    name: 'c',
    clickhouse: { url: 'http://c', table: 't', create: { orderBy: ['idd'] } },
  };
  await expect(
    ingest([table('t', { id: 'int' }), pipeline({ sinks: [sink('t'), house] })], []),
  ).rejects.toThrow('no column "idd"');
  await expect(ingest([pipeline({ sinks: [PARQUET], checkpoint: LEDGER })], [])).rejects.toThrow(
    'would have no column',
  );
});
