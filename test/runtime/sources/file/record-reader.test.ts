import { createHash } from 'node:crypto';
import { Readable } from 'node:stream';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { RecordReader } from '../../../../runtime/sources/file/record-reader.ts';
import { cut, ENCODINGS } from '../../../crds/encodings.ts';

async function readChunks(chunks, maxRecordBytes = 2 ** 26) {
  const input = { name: 'input', open: () => Readable.from(chunks) };
  const reader = new RecordReader(input, maxRecordBytes);
  const records = [];
  try {
    while (await reader.hasMore()) {
      const { bytes, values } = reader.read();
      values.starts.forEach((start, index) => {
        records.push(Buffer.from(bytes.subarray(start, start + values.lengths[index])));
      });
    }
    return { records, fingerprint: reader.fingerprint() };
  } catch (error) {
    expect(error.reason).toBe('UnreadableInput');
    return { records, error: error.message };
  }
}

/** Reads the content whole and a byte at a time, which must agree. */
async function read(content) {
  const bytes = Buffer.from(content);
  const whole = await readChunks([bytes]);
  expect(await readChunks(cut(bytes, [1]))).toEqual(whole);
  return { ...whole, records: whole.records.map(String) };
}

const strings = fc.oneof(
  fc.string({ unit: fc.constantFrom(...'{}[]",:\\\n\r é😀\u2028\uFEFF') }),
  fc.string({ unit: 'binary' }),
);
const { object } = fc.letrec((tie) => ({
  object: fc.dictionary(strings, tie('value'), { maxKeys: 3 }),
  value: fc.oneof(
    { maxDepth: 3 },
    fc.oneof(strings, fc.integer(), fc.constantFrom(null, true)),
    fc.array(tie('value'), { maxLength: 3 }),
    tie('object'),
  ),
}));
const objects = fc.array(object, { maxLength: 6 });

const compact = (value) => JSON.stringify(value);
const pretty = (value) => JSON.stringify(value, null, 2);
const unindented = (value) => pretty(value).replaceAll(/\n +/g, '\n');
const LAYOUTS = {
  'JSON Lines': (all) => all.map(compact).join('\n'),
  'JSON Lines with blank lines': (all) => `\n \n${all.map(compact).join(' \n\t\n')}`,
  concatenated: (all) => all.map(compact).join(''),
  'joined files with BOMs': (all) => all.map(compact).join('\n\uFEFF'),
  pretty: (all) => all.map(pretty).join('\n'),
  'pretty and concatenated': (all) => all.map(pretty).join(''),
  'pretty with no indent': (all) => all.map(unindented).join('\n'),
  'compact and pretty in turn': (all) =>
    all.map((v, n) => (n % 2 ? pretty : compact)(v)).join('\n'),
  'compact array': compact,
  'pretty array': (all) => JSON.stringify(all, null, '\t'),
  'array with no indent': unindented,
  'array, an element to a line': (all) => `[\n${all.map(compact).join(',\n')}\n]`,
  'array, commas first': (all) => `[${all.map(compact).join('\n,')}\n]`,
  'two arrays': (all) => `${compact(all.slice(0, 2))}\n${compact(all.slice(2))}`,
};

const savings = fc.record({
  encoding: fc.constantFrom(...Object.keys(ENCODINGS)),
  ending: fc.constantFrom('\n', '\r\n', '\r'),
  last: fc.constantFrom('', '\n', '\n\n'),
  gzip: fc.boolean(),
  sizes: fc.array(fc.integer({ min: 1, max: 200 }), { minLength: 1 }),
});

function save(text, { encoding, ending, last, gzip, sizes }) {
  const bytes = ENCODINGS[encoding]((text + last).replaceAll('\n', ending));
  return cut(gzip ? gzipSync(bytes) : bytes, sizes);
}

test.each(Object.keys(LAYOUTS))('%s gives the same records however it is saved', (layout) =>
  fc.assert(
    fc.asyncProperty(objects, savings, async (all, saving) => {
      const text = LAYOUTS[layout](all);
      const plain = await readChunks([Buffer.from(text)]);
      expect(plain.error).toBeUndefined();
      expect(plain.records.map((record) => compact(JSON.parse(record)))).toEqual(all.map(compact));
      expect(await readChunks(save(text, saving))).toEqual(plain);
    }),
  ),
);

test('the fingerprint, which ledgers store, is the SHA-256 of the records as lines', async () => {
  const expected = createHash('sha256').update('{"a":1}\n{"a":2}\n').digest('hex').slice(0, 32);
  for (const text of ['{"a":1}\n{"a":2}', '[{"a":1},{"a":2}]', ' {"a":1} \r\n\r\n{"a":2}\r\n']) {
    expect((await read(text)).fingerprint).toBe(expected);
  }
});

describe('in JSON Lines, a broken line is one record', () => {
  const GOOD = ['{"id":1}', '{"id":2,"in":{"a":[1]}}', '{"id":3}'];
  const BROKEN = [
    ...['{', '}', '[', ']', '"', '{"a":', '{"a":1,', '{"a":[', '{"a":{"b":1}', '{"a":1}}'],
    ...['{"a":"x}', '{"a":"x"y"}', '{"a":"x\\"}', '{"a":"x\\', '{"a":1} junk', '{"a":1},'],
    ...['not json', 'a,b,c', '"text"', '42', 'null'],
    ...['[1,2,3]', '[{"a":1}]', '[{"a":1},', '[INFO] started', '[2025-09-11] started', "{'a': 1}"],
  ];

  test.each(BROKEN)('%j, wherever it stands', async (line) => {
    for (let at = 0; at <= GOOD.length; at++) {
      const lines = GOOD.toSpliced(at, 0, line);
      expect(await read(lines.join('\n'))).toMatchObject({ records: lines });
    }
  });

  test('in any number, after a good first line', () =>
    fc.assert(
      fc.asyncProperty(
        fc.array(fc.constantFrom(...BROKEN, ...GOOD)),
        savings,
        async (rest, saving) => {
          const lines = [GOOD[0], ...rest];
          const { records } = await readChunks(save(lines.join('\n'), saving));
          expect(records.map(String)).toEqual(lines);
        },
      ),
      { numRuns: 500 },
    ));

  test('cut off anywhere, the first line too', () =>
    fc.assert(
      fc.asyncProperty(fc.array(fc.tuple(object, fc.nat(80))), async (cuts) => {
        const lines = cuts.flatMap(([value, length]) => [
          [...compact(value)]
            .slice(0, length + 1)
            .join('')
            .replace(/ +$/, ''),
          compact(value),
        ]);
        const { records } = await readChunks([Buffer.from(lines.join('\n'))]);
        expect(records.map(String)).toEqual(lines);
      }),
      { numRuns: 300 },
    ));

  test('invalid UTF-8 keeps its bytes', async () => {
    const lines = ['{"a":"caf\xe9"}', '\xff\xc3\0', '{"a":1}'];
    const { records } = await readChunks([Buffer.from(lines.join('\n'), 'latin1')]);
    expect(records.map((record) => record.toString('latin1'))).toEqual(lines);
  });
});

test.each([
  ['', []],
  [' \r\n\n', []],
  ['[]', []],
  ['not json', ['not json']],
  ['[1, "a]", null,[2], {"a":1},]', ['1', '"a]"', 'null', '[2]', '{"a":1}']],
  ['{"a":1,\n"b":2}\n{"a":3,\n"b":4}', ['{"a":1,\n"b":2}', '{"a":3,\n"b":4}']],
  ['{"a":1}\n{"a":2,\n "b":3}', ['{"a":1}', '{"a":2,\n "b":3}']],
  ['{"a":1}\n{"a":2}{"a":3}\n', ['{"a":1}', '{"a":2}', '{"a":3}']],
  ['{"a":1\njunk}\n{"a":2}', ['{"a":1', 'junk}', '{"a":2}']],
  ['{\n  "a": oops\n}\n{\n  "a": 2\n}', ['{\n  "a": oops\n}', '{\n  "a": 2\n}']],
])('%j holds %j', async (text, records) => {
  const result = await read(text);
  expect(result.error).toBeUndefined();
  expect(result.records).toEqual(records);
});

test.each([
  ['[\n{"a":1},\n{"a":2}', 2, 'line 3: the input ends inside the array that starts on line 1'],
  ['[{"a":1},{"a":', 1, 'line 1: the record that starts here is not closed before the input ends'],
  ['[{"a":1},{"a":"x},{"a":"y"}]', 1, 'line 1: a quote is missing'],
  ['[\n {"a":1}\n {"a":2}\n]', 1, 'line 3: expected "," or "]"'],
  ['[{"a":1},,{"a":2}]', 1, 'line 1: expected an element'],
  ['[\n {"a":1}\n]\n]', 1, 'line 4: expected "{" or "["'],
  ['{\n "a": 1\n}\n{\n "a": "x\n}\n', 1, 'line 5: a quote is missing'],
  [
    '{\r\n "a": 1\r\n\r\n{\r\n "a": 2\r\n}',
    0,
    'line 1: the record that starts here is not closed before line 4',
  ],
  ['{\n "a": 1\n}}\n', 0, 'line 3: unexpected text after a record'],
  ['{"a":1}{"a":2}{"a":"x}{"a":"y"}', 2, 'line 1: a quote is missing'],
])('%j stops after %i records: %s', async (text, count, message) => {
  const { records, error } = await read(text);
  expect(error).toContain(`cannot read input: ${message}`);
  expect(records).toHaveLength(count);
});

test('whatever the text, the result does not depend on how it arrives', () =>
  fc.assert(
    fc.asyncProperty(
      fc.string({
        unit: fc.constantFrom(...'{{}}[]"",:\\\n\n\r a', '{"a":1}', '\uFEFF'),
        size: 'medium',
      }),
      async (text) => void (await read(text)),
    ),
    { numRuns: 500 },
  ));

test.each([
  ['CSV', 'id,name\n1,"a"\n2,"b"\n'],
  ['CSV', ENCODINGS['UTF-16LE with a BOM']('id\tname\r\n1\ta\r\n')],
  ['a Parquet file', 'PAR1\x15\x04\n{"a":1}'],
  ['binary data', Buffer.from('89504e470d0a1a0a0000000d49484452', 'hex')],
  ['XML or HTML', '<!doctype html>\n<p>Not found</p>\n'],
  ['some other text', 'a line of a log\n'.repeat(60)],
])('%s is refused as such', async (format, content) => {
  expect(await read(content)).toEqual({
    records: [],
    error: expect.stringContaining(`it seems to be ${format}, but must be JSON`),
  });
});

test('gzip that is cut short is an error, not an end', async () => {
  const { error } = await readChunks([gzipSync('{"a":1}\n'.repeat(100)).subarray(0, -6)]);
  expect(error).toContain('its gzip data is damaged');
});

test('a record with no end is refused without reading on', async () => {
  let given = 0;
  function* endless() {
    yield Buffer.from('{"a":1}\n{"a":"');
    for (; ; given++) yield Buffer.alloc(2 ** 16, 'x');
  }
  const { records, error } = await readChunks(endless(), 2 ** 20);
  expect(records).toHaveLength(1);
  expect(error).toContain('line 2: the record that starts here is larger than 1Mi');
  expect(given).toBeLessThan(64);
});
