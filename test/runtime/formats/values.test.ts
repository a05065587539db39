import { describe, expect, test } from 'vitest';
import { pipeline, sink, table } from '../../support/specs.ts';
import { ingest, scratchFolder } from '../../support/workspace.ts';

const refused = (words) => ({ refused: words });
const TEN_O_CLOCK = '"2025-09-25T10:00:00.000000Z"';

/** For each type: the JSON that is sent, and the JSON that is read back or the reason for refusal. */
const CASES = {
  int: [
    ['-2147483648', '-2147483648'],
    ['"42"', '42'],
    ['" 007 "', '7'],
    ['2.0', '2'],
    ['1.2e3', '1200'],
    ['-0', '0'],
    ['1.7', refused('not a whole number')],
    ['1.0000000000000000001', refused('not a whole number')],
    ['"x"', refused('not a number')],
    ['""', refused('not a number')],
    ['"1,000"', refused('not a number')],
    ['2147483648', refused('out of range')],
    ['1e999999999', refused('out of range')],
    ['true', refused('true or false')],
    ['[1]', refused('an object or an array')],
  ],
  long: [
    ['9007199254740993', '9007199254740993'],
    ['-9223372036854775808', '-9223372036854775808'],
    ['-4294967297', '-4294967297'],
    ['9223372036854775808', refused('out of range')],
  ],
  'decimal(9,2)': [
    ['1.5', '1.50'],
    ['-0.07', '-0.07'],
    ['"1.230"', '1.23'],
    ['1.239', refused('more than 2 decimal places')],
    ['1e-400', refused('more than 2 decimal places')],
    ['10000000', refused('out of range')],
  ],
  'decimal(38,9)': [
    ['12345678901234567890.123456789', '12345678901234567890.123456789'],
    ['-12345678901234567890123456789', '-12345678901234567890123456789.000000000'],
  ],
  double: [
    ['0.1', '0.1'],
    ['5e-324', '5e-324'],
    ['"NaN"', '"NaN"'],
    ['"-Infinity"', '"-Infinity"'],
    ['1e999', refused('out of range')],
    ['1e-999', refused('out of range')],
    ['"0x10"', refused('not a number')],
  ],
  float: [
    ['5.18', '5.18'],
    ['1e39', refused('out of range')],
  ],
  boolean: [
    ['true', 'true'],
    ['"FALSE"', 'false'],
    ['1', 'true'],
    ['2', refused('not true or false')],
  ],
  string: [
    ['"caf\\u00e9 \\ud83d\\ude00 \\"é\\"\\n\\u0000"', '"café 😀 \\"é\\"\\n\\u0000"'],
    ['""', '""'],
    ['12345678901234567890123456789', '"12345678901234567890123456789"'],
    ['1.10', '"1.10"'],
    ['{"a": [1.0]}', '"{\\"a\\": [1.0]}"'],
    ['"\\ud83d"', refused('half a surrogate pair')],
  ],
  timestamp: [
    ['"2025-09-11T10:00:00+02:00"', '"2025-09-11T08:00:00.000000"'],
    ['"1969-12-31T23:59:59.999999999Z"', '"1969-12-31T23:59:59.999999"'],
    ['"infinity"', refused('not a date')],
    ['"epoch"', refused('not a date')],
  ],
  timestamptz: [
    ['"2025-09-11T09:01:11.318522Z"', '"2025-09-11T09:01:11.318522Z"'],
    ['"9999-12-31T23:59:59.999999Z"', '"9999-12-31T23:59:59.999999Z"'],
    ['"0001-01-01"', '"0001-01-01T00:00:00.000000Z"'],
    ...[
      '2025-09-25 10:00:00',
      '2025-09-25t10:00z',
      '2025-09-25 10:00:00,000 UTC',
      '2025-09-25T05:30:00-0430',
      '2025-09-25T12:00:00+02:00[Europe/Paris]',
      '2025/9/25 10:00',
      '20250925T100000Z',
      'Thu, 25 Sep 2025 10:00:00 GMT',
      'September 25, 2025 at 10:00 AM',
      '25.09.2025 10:00',
      '9/25/2025 10:00:00 am',
    ].map((text) => [`"${text}"`, TEN_O_CLOCK]),
    ['"01/02/2025"', refused('either way round')],
    ['"2025-02-29T00:00:00Z"', refused('no such date')],
    ['"2025-09-11T23:59:60Z"', refused('no such time of day')],
    ['"2025-09-11T10:00:00 CST"', refused('time zone')],
    ['"2025-09-11T10:00:00[Europe/Paris]"', refused('time zone')],
    ['1757581271318', refused('a number has no unit')],
  ],
  date: [
    ['"2024-02-29"', '"2024-02-29"'],
    ['"29-Feb-2024"', '"2024-02-29"'],
    ['"2024-02-29T00:00:00Z"', '"2024-02-29"'],
    ['"2024-02-29T00:00:01Z"', refused('time of day')],
  ],
  time: [
    ['"23:59:59.999999"', '"23:59:59.999999"'],
    ['"12:30 AM"', '"00:30:00"'],
    ['"10:00+02:00"', refused('offset')],
  ],
  uuid: [
    ['"F79C3E09-677C-4BBD-A479-3F349CB785E7"', '"f79c3e09-677c-4bbd-a479-3f349cb785e7"'],
    ['"f79c3e09"', refused('not a UUID')],
  ],
  binary: [
    ['"AP/+"', '"AP/+"'],
    ['"AP_-AA"', '"AP/+AA=="'],
    ['"not base64!"', refused('not base64')],
  ],
  'fixed[2]': [
    ['"AAE="', '"AAE="'],
    ['"AAEC"', refused('3 bytes long')],
  ],
  'list<int not null>': [
    ['[1, "2"]', '[1,2]'],
    ['[]', '[]'],
    ['[1, 2.5]', refused('v.element (int): not a whole number')],
    ['[1, null]', refused('a required value is null')],
    ['"[1]"', refused('not an array')],
  ],
  'map<int, string>': [
    ['{"1": "a", "2": null}', '{"1":"a","2":null}'],
    ['[[1, "a"]]', '{"1":"a"}'],
    ['{}', '{}'],
    ['{"1": "a", "01": "b"}', refused('v.key (int): given twice')],
    ['[[null, "a"]]', refused('v.key (int): null')],
  ],
  'struct<a: int not null, b: string>': [
    ['{"b": "x", "other": [{}], "\\u0061": 1}', '{"a":1,"b":"x"}'],
    ['null', 'null'],
    ['{"b": "x"}', refused('a required value is null')],
    ['{"a": 1, "a": 2}', refused('v.a (int): given twice')],
  ],
};

describe('a value is stored exactly, or its record is dead-lettered', () => {
  test.each(Object.entries(CASES))('%s', async (type, cases) => {
    const specs = [table('t', { _offset: 'long', v: type }), pipeline({ sinks: [sink('t')] })];
    const run = await ingest(
      specs,
      cases.map(([json]) => `{"v": ${json}}`),
    );
    const stored = new Map(await run.texts('SELECT _offset, v FROM db.t'));
    const letters = new Map(
      (await run.deadLetters()).map(([offset, , detail]) => [offset, detail]),
    );

    expect(
      cases.map(([json], i) => [json, stored.get(String(i)) ?? refused(letters.get(i))]),
    ).toEqual(
      cases.map(([json, want]) => [
        json,
        want.refused ? refused(expect.stringContaining(want.refused)) : want,
      ]),
    );
    expect(stored.size + letters.size).toBe(cases.length);
  });
});

describe('broken records', () => {
  const specs = (source = {}) => [
    table('t', { _offset: 'long', n: 'long' }),
    pipeline({ source, sinks: [sink('t')] }),
  ];

  test('never take a neighbour or its offset with them, and are kept byte for byte', async () => {
    const broken = [
      '{"n": 1, "s": "cut',
      '{"n": 2,}',
      '{"n": NaN}',
      '7',
      Buffer.from('{"s":"\xff"}', 'latin1'),
    ];
    const run = await ingest(specs(), [
      { n: 0 },
      ...broken.flatMap((line, i) => [line, { n: 2 * i + 2 }]),
    ]);

    expect(await run.query('SELECT _offset, n FROM db.t ORDER BY 1')).toEqual(
      [0, 2, 4, 6, 8, 10].map((n) => [n, n]),
    );
    expect(
      await run.query(
        'SELECT "offset", reason, value FROM frazil_default.test_dead_letters ORDER BY 1',
      ),
    ).toEqual(
      broken.map((line, i) => [2 * i + 1, 'Malformed', Buffer.from(line).toString('base64')]),
    );
  });

  test('include those past the limits of size and nesting', async () => {
    const nested = (depth) => `{"n":1,"x":${'['.repeat(depth - 1)}${']'.repeat(depth - 1)}}`;
    const sized = (bytes) => `{"n":2,"x":"${'x'.repeat(bytes - 14)}"}`;
    const records = [nested(100), nested(101), nested(400_000), sized(2 ** 20), sized(2 ** 20 + 1)];
    const run = await ingest(specs({ maxRecordSize: '1Mi' }), records);

    expect(await run.column('SELECT _offset FROM db.t ORDER BY 1')).toEqual([0, 3]);
    expect((await run.deadLetters()).map(([, reason]) => reason)).toEqual([
      'TooDeep',
      'TooDeep',
      'TooLarge',
    ]);
  });

  test('stop a pipeline that keeps no dead letters, and land once it is mended', async () => {
    const strict = [
      table('t', { n: 'long' }),
      pipeline({ badRecords: { policy: 'Stop' }, sinks: [sink('t')] }),
    ];
    const folder = scratchFolder();
    const records = [{ n: 1 }, { n: 'abc' }, { n: 3 }];
    await expect(ingest(strict, records, folder)).rejects.toThrow(
      /offset 1: n \(long\): not a number/,
    );

    const run = await ingest(specs().with(0, table('t', { n: 'long' })), records, folder);
    expect(await run.column('SELECT n FROM db.t ORDER BY 1')).toEqual([1, 3]);
    // The first run committed the record before the bad one.
    expect(run.totals).toMatchObject({ written: 1, dead_lettered: 1 });
  });
});
