import { describe, expect, test } from 'vitest';
import { computed, pipeline, sink, table } from '../../../support/specs.ts';
import { ingest } from '../../../support/workspace.ts';

function oneTable(columns, transform, more = {}) {
  return [
    table('t', { _offset: 'long', ...columns }),
    pipeline({ transform, sinks: [sink('t')], ...more }),
  ];
}

async function offsetsKept(filter, records) {
  const run = await ingest(oneTable({}, { filter }), records);
  const bad = (await run.deadLetters()).map(([offset]) => offset);
  return { kept: await run.column('SELECT _offset FROM db.t ORDER BY 1'), bad };
}

describe('routing', () => {
  const specs = [
    table('big', { id: 'long', size: 'string', label: 'string!' }),
    table('even', { id: 'int', size: 'string' }),
    pipeline({
      transform: {
        filter: 'id > 0',
        columns: computed({ size: "CASE WHEN id > 2 THEN 'big' ELSE 'small' END" }),
      },
      sinks: [
        sink('big', { when: "size = 'big'", columns: computed({ label: "size || ':' || name" }) }),
        sink('even', { when: 'id % 2 = 0' }),
      ],
    }),
  ];

  test('sends a record to every sink that takes it, and counts it once', async () => {
    const run = await ingest(
      specs,
      [0, 1, 2, 3, 4, null].map((id) => ({ id, name: `n${id}` })),
    );
    expect(await run.column('SELECT label FROM db.big ORDER BY id')).toEqual(['big:n3', 'big:n4']);
    expect(await run.query('FROM db.even ORDER BY id')).toEqual([
      [2, 'small'],
      [4, 'big'],
    ]);
    expect(run.totals).toMatchObject({ written: 3, filtered: 3, dead_lettered: 0 });
    expect(await run.column('SELECT sink_rows FROM frazil_default.test_ledger')).toEqual([
      { big: 2, even: 2 },
    ]);
  });

  test('holds a record only to the sinks that take it, and to all of those', async () => {
    const run = await ingest(specs, [
      { id: 2 },
      { id: 4 },
      { id: 2 ** 32 + 1, name: 'x' },
      { id: 2 ** 32, name: 'x' },
    ]);
    expect(await run.column('SELECT id FROM db.even')).toEqual([2]);
    expect(await run.column('SELECT id FROM db.big')).toEqual([2 ** 32 + 1]);
    expect(await run.deadLetters()).toEqual([
      [1, 'MissingValue', 'label (string) in sink big: a required value is null or missing'],
      [3, 'BadValue', 'id (int) in sink even: the value does not fit exactly'],
    ]);
  });

  test('lets two sinks share a table', async () => {
    const side = (name, when) =>
      sink('t', { name, when, columns: computed({ side: `'${name}'` }) });
    const run = await ingest(
      [
        table('t', { id: 'int', side: 'string' }),
        pipeline({ sinks: [side('low', 'id <= 2'), side('high', 'id >= 2')] }),
      ],
      [{ id: 1 }, { id: 2 }],
    );
    expect(await run.query('FROM db.t ORDER BY ALL')).toEqual([
      [1, 'low'],
      [2, 'high'],
      [2, 'low'],
    ]);
  });

  test('reads a field that two tables type differently', async () => {
    const run = await ingest(
      [
        table('a', { v: 'decimal(9,2)' }),
        table('b', { v: 'string' }),
        pipeline({ sinks: [sink('a', { when: "kind = 'a'" }), sink('b', { when: "kind = 'b'" })] }),
      ],
      ['{"kind":"a","v":1.5}', '{"kind":"b","v":"text"}', '{"kind":"a","v":1.239}'],
    );
    expect(await run.texts('FROM db.a, db.b')).toEqual([['1.50', '"text"']]);
    expect(run.totals.dead_lettered).toBe(1);
  });
});

describe('computed columns', () => {
  test('see earlier ones, the metadata, and the field that they replace', async () => {
    const columns = computed({
      ts: 'epoch_ms(ts)',
      day: "strftime(ts, '%Y-%m-%d')",
      user_id: 'userId',
      origin: "_topic || ':' || _partition || ':' || _offset",
      checkpoint: '_checkpoint_id',
      nothing: 'NULL',
      headers: 'cardinality(_headers) + coalesce(octet_length(_key), 0)',
    });
    const types = {
      ts: 'timestamptz',
      day: 'date',
      user_id: 'long',
      origin: 'string',
      nothing: 'time',
      headers: 'int',
      checkpoint: 'long',
    };
    const run = await ingest(oneTable(types, { columns, filter: "ts > 0 AND day > '2025'" }), [
      '{"ts":1757581271318,"userId":9007199254740993}',
    ]);
    const [[id]] = await run.texts('SELECT checkpoint_id FROM frazil_default.test_ledger');
    expect(await run.texts('SELECT * EXCLUDE (_offset) FROM db.t')).toEqual([
      [
        '"2025-09-11T09:01:11.318000Z"',
        '"2025-09-11"',
        '9007199254740993',
        '"events:0:0"',
        'null',
        '0',
        id,
      ],
    ]);
  });

  test('dead-letter the records that they fail on, unless the filter drops those', async () => {
    const transform = {
      filter: "s <> 'skip'",
      columns: computed({ a: 's::INT + s::INT', b: 's::INT * 2' }),
    };
    const records = ['1', 'x', 'skip', '2000000000', '2'].map((s) => ({ s }));
    const run = await ingest(oneTable({ s: 'string', a: 'long', b: 'long' }, transform), records);
    expect(await run.column('SELECT a + b FROM db.t ORDER BY 1')).toEqual([4, 8]);
    const failure = [
      'ExpressionFailed',
      expect.stringContaining('spec.transform.columns[0].expression'),
    ];
    expect(await run.deadLetters()).toEqual([
      [1, ...failure],
      [3, ...failure],
    ]);
    expect(
      await run.column(
        'SELECT decode(value) FROM frazil_default.test_dead_letters ORDER BY "offset"',
      ),
    ).toEqual(['{"s":"x"}', '{"s":"2000000000"}']);
  });

  test('may be many, each built on the last', async () => {
    const names = Array.from({ length: 150 }, (_, i) => `c${i + 1}`);
    const columns = computed(Object.fromEntries(names.map((name, i) => [name, `c${i} + 1`])));
    const run = await ingest(oneTable({ c0: 'int', c150: 'int' }, { columns }), [{ c0: 1 }]);
    expect(await run.column('SELECT c150 FROM db.t')).toEqual([151]);
  });

  test('see one now() throughout a checkpoint, in a bucketed table too', async () => {
    const columns = computed({ at: 'now()', again: 'current_timestamp' });
    const layout = { partitionBy: ['bucket(2, id)'] };
    const times = { id: 'int', at: 'timestamptz', again: 'timestamptz' };
    const specs = [
      table('a', times, layout),
      table('b', times, layout),
      pipeline({ transform: { columns }, sinks: [sink('a'), sink('b')] }),
    ];
    const run = await ingest(specs, [{ id: 1 }]);
    expect(await run.column('SELECT a."at" = b.again FROM db.a, db.b')).toEqual([true]);
  });

  test.each([
    ['int', 's::DOUBLE', ['2', '2'], '1.7'],
    ['int', 's', ['-2', '-2'], '1.7'],
    ['decimal(9,2)', 's::DECIMAL(9,3)', ['1.230', '1.23'], '1.239'],
    ['decimal(38,18)', 's::DOUBLE', ['0.1', '0.100000000000000000'], '1e-19'],
    ['float', 's::DOUBLE', ['0.1', '0.1'], '1e39'],
    ['boolean', 's::INT', ['1', 'true'], '2'],
    ['timestamp', 's', ['2025-09-11T10:00:00+02:00', '"2025-09-11T08:00:00.000000"'], 'epoch'],
    ['timestamp', 's::TIMESTAMP', ['2025-09-11', '"2025-09-11T00:00:00.000000"'], 'infinity'],
    ['date', 's::TIMESTAMP', ['2025-09-11', '"2025-09-11"'], '2025-09-11 10:00'],
    ['time', 's', ['10:00', '"10:00:00"'], '24:00:00'],
    ['string', 'unhex(s)', ['c3a9', '"é"'], 'ff'],
    ['fixed[1]', 'unhex(s)', ['ff', '"/w=="'], 'ffff'],
    ['list<int>', '[1, s::DOUBLE]', ['2', '[1,2]'], '2.5'],
    ['struct<a: int, b: date>', '{a: s::DOUBLE}', ['2', '{"a":2,"b":null}'], '2.5'],
    ['map<int, int>', "MAP {'1': 1, trim(s): 2}", ['2', '{"1":1,"2":2}'], '01'],
  ])('store a %s from %s only if it fits', async (type, expression, [good, stored], bad) => {
    const transform = { columns: computed({ v: expression }) };
    const run = await ingest(oneTable({ s: 'string', v: type }, transform), [
      { s: good },
      { s: bad },
      {},
    ]);
    expect(await run.texts('SELECT v FROM db.t WHERE _offset = 0')).toEqual([[stored]]);
    expect((await run.deadLetters())[0].slice(0, 2)).toEqual([1, 'BadValue']);
  });
});

describe('a field that nothing declares', () => {
  test.each([
    [
      'amount > 100',
      [{ amount: 99.5 }, { amount: 100.25 }, {}, { amount: 'abc' }, { amount: '101' }],
      [1, 4],
      [3],
    ],
    ['amount > 100', [{ amount: '100.5' }, { amount: '7' }], [0], []],
    ['amount > 100', [{ amount: 1e21 }, { amount: 0.1 + 0.2 }], [0], []],
    [
      'a > b',
      [
        { a: 10, b: 9 },
        { a: 9, b: 10 },
      ],
      [0],
      [],
    ],
    ['id = 9007199254740993', ['{"id":9007199254740992}', '{"id":9007199254740993}'], [1], []],
    ['active', [{ active: true }, { active: false }, { active: null }], [0], []],
    ["zip = '01234'", [{ zip: '01234' }, { zip: '1234' }], [0], []],
    [
      'year(seen) = 2026',
      [{ seen: '2025-12-31T23:00:00-02:00' }, { seen: '2025-12-31T23:00:00Z' }],
      [0],
      [],
    ],
    [
      "buyer.address.country = 'DE' AND buyer['age'] >= 18",
      [{ buyer: { address: { country: 'DE' }, age: 18 } }, { buyer: {} }],
      [0],
      [],
    ],
    [
      'buyer IS NULL OR buyer.vip',
      [{}, { buyer: { vip: false } }, { buyer: { vip: true } }],
      [0, 2],
      [],
    ],
    ["payload->'a'->>'b' = 'x'", [{ payload: { a: { b: 'x' } } }, { payload: {} }], [0], []],
    [
      "list_contains(list_transform(tags, t -> t.lower()), 'a')",
      [{ tags: ['A'] }, { tags: [] }],
      [0],
      [],
    ],
    ['len(items) = 2', [{ items: [{}, {}] }, { items: [] }], [0], []],
    ['missing IS NULL', [{}], [0], []],
  ])('is typed by what it holds: %s', async (filter, records, kept, bad) => {
    expect(await offsetsKept(filter, records)).toEqual({ kept, bad });
  });

  test('keeps every digit, or its record is dead-lettered', async () => {
    const transform = { columns: computed({ v: 'coalesce(amount, 0)' }) };
    const exact = await ingest(oneTable({ v: 'decimal(38,2)' }, transform), [
      '{"amount":12345678901234567890123456.78}',
    ]);
    expect(await exact.texts('SELECT v FROM db.t')).toEqual([['12345678901234567890123456.78']]);

    const mixed = await ingest(oneTable({ v: 'decimal(38,2)' }, transform), [
      '{"amount":1e3}',
      '{"amount":9007199254740993}',
    ]);
    expect(await mixed.texts('SELECT v FROM db.t')).toEqual([['1000.00']]);
    expect(await mixed.deadLetters()).toEqual([
      [1, 'BadValue', expect.stringContaining('source.columns')],
    ]);
  });

  test('takes its type from source.columns if that is given', async () => {
    const source = { columns: [{ name: 'items', type: 'list<struct<price: decimal(9,2)>>' }] };
    const transform = { columns: computed({ total: 'list_sum([item.price FOR item IN items])' }) };
    const run = await ingest(oneTable({ total: 'decimal(9,2)' }, transform, { source }), [
      { items: [{ price: 0.1 }, { price: 0.2 }] },
    ]);
    expect(await run.texts('SELECT total FROM db.t')).toEqual([['0.30']]);
  });
});

test('names with quotes, dots and spaces stay names', async () => {
  const names = ['a"b', "c'd", 'e.f', 'g h', 'é', '__proto__', 'select'];
  const columns = Object.fromEntries([
    ...names.map((name) => [name, 'string!']),
    ['out"', 'string'],
  ]);
  const transform = { columns: computed({ 'out"': `"a""b" || "e.f" -- note` }) };
  const run = await ingest(oneTable(columns, transform), [
    Object.fromEntries(names.map((name) => [name, name])),
  ]);
  expect(await run.query('SELECT * EXCLUDE (_offset) FROM db.t')).toEqual([[...names, 'a"be.f']]);
});
