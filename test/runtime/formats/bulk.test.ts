import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { parseType } from '../../../iceberg/spec/type-syntax.ts';
import { epochUnitsOf } from '../../../runtime/formats/epochs.ts';
import { bulkDecoder } from '../../../runtime/formats/bulk/bulk-decoder.ts';
import { compileAssembly, COMPILED_PATH } from '../../../runtime/formats/bulk/compile.ts';
import { jsonDecoder } from '../../../runtime/formats/json/json-decoder.ts';
import { MAX_DEPTH } from '../../../runtime/formats/json/scanner.ts';
import { Sightings } from '../../../runtime/formats/sightings.ts';
import { UnusedFields } from '../../../runtime/formats/unused-fields.ts';
import { layOut } from '../../../runtime/spool/layout.ts';
import { edits, mutate } from '../../support/damage.ts';
import { batchOf, decodeAll, expectAlike } from './runs.ts';

function targetOf(types, notNull = [], epochUnit = undefined, inferred = undefined) {
  let id = 0;
  const fields = Object.entries<string>(types).map(([name, type]) => ({
    name,
    layout: layOut(
      name,
      parseType(type, () => ++id),
    ),
  }));
  const watched = fields.filter(({ name }) => notNull.includes(name));
  const epochUnits = epochUnitsOf(fields, [{ name: 'v', type: types.v, epochUnit }]);
  return {
    fields,
    epochUnits,
    unused: new UnusedFields(),
    inferred: new Map(
      (inferred ? fields[0].layout.columns : []).map((each) => [
        each,
        new Sightings(inferred.hasForms),
      ]),
    ),
    notNull: watched.map(({ layout }) => layout),
  };
}

/** Holds the two decoders to one answer. */
function fatesOf(
  types,
  records,
  {
    gap = undefined,
    notNull = [],
    maxBytes = Infinity,
    epochUnit = undefined,
    inferred = undefined,
  } = {},
) {
  const batch = batchOf(
    records.map((record) => (record === undefined ? record : Buffer.from(record))),
    gap,
  );
  const decodeBy = (target, runs) =>
    decodeAll(target, batch, runs, jsonDecoder({ ...target, notNull: [] }));
  const target = targetOf(types, notNull, epochUnit, inferred);
  return expectAlike(
    decodeBy(target, bulkDecoder(target)(batch, maxBytes)),
    decodeBy(targetOf(types, [], epochUnit, inferred), Array(batch.count).fill(0)),
  );
}

const matching = (pattern) => fc.stringMatching(pattern);
const quoted = (texts) => texts.map((text) => JSON.stringify(text));
const whole = matching(/^-?(0|[1-9][0-9]{0,3}|[1-9][0-9]{7,10}|[1-9][0-9]{16,19})$/);
const fractional = matching(/^-?(0|[1-9][0-9]{0,8})(\.[0-9]{1,9})?(e-?[0-9])?$/);
const time = fc
  .tuple(
    matching(/^(0001|0999|1000|1900|1969|2000|20[0-9]{2}|9000|9001|9999)$/),
    matching(/^-(0[0-9]|02|1[0-3])-([012][0-9]|2[89]|3[0-2])$/),
    fc.constantFrom('T', 'T', 'T', ' '),
    matching(/^([01][0-9]|2[0-4]):([0-5][0-9]|60):([0-5][0-9]|60)(\.[0-9]{1,10})?$/),
    matching(/^(Z|[+-][01][0-9]:(00|30|59|60))?$/),
  )
  .map((parts) => `"${parts.join('')}"`);

/** JSON for each type, nearly all of it good. */
const SPELLINGS = {
  string: fc.oneof(
    quoted(fc.string({ size: 'medium' })),
    quoted(matching(/^[a-z ]{0,40}$/)),
    quoted(fc.string({ unit: 'grapheme' })),
    fc.json({ maxDepth: 2 }),
  ),
  int: fc.oneof(fc.integer().map(String), matching(/^-?[0-9]$/)),
  long: fc.oneof(whole, quoted(whole)),
  double: fc.oneof(fractional, whole, fc.constantFrom('-0', '-0.0')),
  float: fractional,
  boolean: fc.boolean().map(String),
  timestamp: time,
  timestamptz: time,
  'decimal(38, 9)': fractional,
  'decimal(9, 2)': matching(/^-?(0|[1-9][0-9]{0,7})(\.[0-9]{1,2}0?)?$/),
  'decimal(18, 9)': fractional,
  'decimal(2, 2)': matching(/^-?[01]\.[0-9]{1,3}$/),
  variant: fc.json({ maxDepth: 2 }),
  uuid: quoted(fc.uuid()),
};
const NAMES = [
  'a',
  'ab',
  'fills_sixteen',
  'fills_sixteen_',
  'a_name_that_takes_three_strides_to_pass',
];
const space = fc.constantFrom('', '', '', '', ' ', '\r\n\t');

function orNull(json) {
  return fc.oneof({ weight: 6, arbitrary: json }, { weight: 1, arbitrary: fc.constant('null') });
}

function objectsOf(shapes) {
  const members = Object.entries(shapes).map(([name, { json }]) =>
    fc.tuple(space, space, orNull(json), space).map(([a, b, c, d]) => `${a}"${name}":${b}${c}${d}`),
  );
  const strangers = fc.array(
    fc.json({ maxDepth: 2 }).map((json) => `"other":${json}`),
    { maxLength: 1 },
  );
  return fc
    .tuple(fc.tuple(...members), strangers, fc.boolean())
    .chain(([known, others, isUsual]) =>
      isUsual ? fc.constant(known) : fc.shuffledSubarray([...known, ...others]),
    )
    .map((all) => `{${all.join(',')}}`);
}

const { members } = fc.letrec((tie) => ({
  members: fc.dictionary(fc.constantFrom(...NAMES), tie('shape'), { minKeys: 1, maxKeys: 4 }),
  shape: fc.oneof(
    { maxDepth: 2 },
    {
      weight: 4,
      arbitrary: fc
        .constantFrom(...Object.keys(SPELLINGS))
        .map((type) => ({ type, json: SPELLINGS[type] })),
    },
    tie('shape').map(({ type, json }) => ({
      type: `list<${type}>`,
      json: fc
        .tuple(fc.array(orNull(json), { maxLength: 3 }), space)
        .map(([items, gap]) => `[${gap}${items.join(`${gap},${gap}`)}]`),
    })),
    fc
      .tuple(fc.constantFrom('string', 'int', 'long'), tie('shape'))
      .map(([key, { type, json }]) => ({
        type: `map<${key}, ${type}>`,
        json: fc
          .array(
            fc.tuple(fc.constantFrom('1', '01', '2', '\\u0032', '30', '400'), space, orNull(json)),
            { maxLength: 3 },
          )
          .map(
            (all) => `{${all.map(([name, gap, value]) => `${gap}"${name}"${gap}:${gap}${value}`)}}`,
          ),
      })),
    tie('members').map((shapes) => ({
      type: `struct<${Object.entries(shapes).map(([name, { type }]) => `${name}: ${type}`)}>`,
      json: objectsOf(shapes),
    })),
  ),
}));

describe('decoding in bulk', () => {
  test('stores what the exact decoder stores, and refuses only what that refuses', () => {
    const cases = members.chain((shapes) =>
      fc.record({
        types: fc.constant(
          Object.fromEntries(Object.entries(shapes).map(([name, { type }]) => [name, type])),
        ),
        records: fc.array(
          fc.tuple(objectsOf(shapes), fc.oneof(fc.constant([]), edits)).map((a) => mutate(...a)),
        ),
        gap: fc.constantFrom('', '0"}]}'),
      }),
    );
    const counts = { bulk: 0, alone: 0, bad: 0 };
    fc.assert(
      fc.property(cases, ({ types, records, gap }) => {
        for (const fate of fatesOf(types, records, { gap })) counts[fate]++;
      }),
      { numRuns: 2000 },
    );
    expect(counts.alone).toBe(0);
    expect(Math.min(counts.bulk, counts.bad)).toBeGreaterThan(2000);
  });

  test.each([
    'int',
    'long',
    'double',
    'boolean',
    'timestamptz',
    'string',
    'decimal(9, 2)',
    'decimal(18, 9)',
    'decimal(2, 2)',
  ])('agrees on each %s, damaged or not', (type) => {
    const record = fc
      .tuple(SPELLINGS[type], edits)
      .map(([json, changes]) => mutate(json, changes))
      .map((json) => Buffer.concat([Buffer.from('{"v":'), json, Buffer.from('}')]));
    fc.assert(
      fc.property(fc.array(record, { minLength: 50, maxLength: 50 }), (records) => {
        expect(fatesOf({ v: type }, records)).not.toContain('alone');
      }),
      { numRuns: 200 },
    );
  });

  test('agrees on variants, up to the sizes that it leaves to the scanner and past them', () => {
    const key = fc.oneof(
      quoted(matching(/^(a|ab|eight_by|eight_byt|eight_bytes[ab]|é|)$/)),
      fc.constantFrom('"\\u0061"', '"a\\u0000"', `"${'k'.repeat(300)}"`),
      quoted(fc.string()),
    );
    const many = fc.constantFrom(127, 254, 255, 256);
    const repeat = (count, item) => Array.from({ length: count }, (_, at) => item(at));
    const { value } = fc.letrec((tie) => ({
      value: fc.oneof(
        { maxDepth: 3 },
        fc.oneof(whole, fractional, SPELLINGS.string, orNull(SPELLINGS.boolean)),
        matching(/^-?(0|[1-9][0-9]{0,3})\.[0-9]{13,18}$/),
        fc.constantFrom('-0', '-0.00', '127', '-128', '32768', '-2147483648', '2147483647'),
        quoted(fc.constantFrom(63, 64, 253, 20_000).map((length) => 'x'.repeat(length))),
        fc
          .tuple(fc.array(tie('value'), { maxLength: 3 }), space)
          .map(([all, gap]) => `[${gap}${all}]`),
        fc
          .array(fc.tuple(key, space, tie('value')), { maxLength: 4 })
          .map((all) => `{${all.map(([name, gap, json]) => `${gap}${name}${gap}:${gap}${json}`)}}`),
        many.map((count) => `[${repeat(count, String)}]`),
        many.map((count) => `{${repeat(count, (at) => `"${count - at}":${at}`)}}`),
        fc.constantFrom(31, 32, 33).map((depth) => `${'['.repeat(depth)}${']'.repeat(depth)}`),
      ),
    }));
    const record = fc
      .tuple(value, fc.oneof(fc.constant([]), fc.constant([]), edits))
      .map(([json, changes]) => mutate(`{"v":${json}}`, changes));
    const counts = { bulk: 0, alone: 0, bad: 0 };
    fc.assert(
      fc.property(fc.array(record, { minLength: 20 }), (records) => {
        for (const fate of fatesOf({ v: 'variant' }, records)) counts[fate]++;
      }),
      { numRuns: 300 },
    );
    expect(Math.min(counts.bulk, counts.bad)).toBeGreaterThan(1000);
  });

  test.each([false, true])('agrees on what an inferred field held; with forms: %s', (hasForms) => {
    const any = orNull(fc.oneof(SPELLINGS.string, whole, fractional, SPELLINGS.boolean));
    const record = fc
      .tuple(any, any, fc.constantFrom('1', '1', 'null', '"x"'), fc.oneof(fc.constant([]), edits))
      .map(([a, b, n, changes]) => mutate(`{"v":{"a":${a},"b":${b}},"n":${n}}`, changes));
    const types = { v: 'struct<a: string, b: string>', n: 'int' };
    const seen = new Set();
    fc.assert(
      fc.property(fc.array(record, { minLength: 20 }), (records) => {
        for (const fate of fatesOf(types, records, { inferred: { hasForms }, notNull: ['n'] }))
          seen.add(fate);
      }),
      { numRuns: 200 },
    );
    expect(seen).toEqual(new Set(['bulk', 'alone', 'bad']));
  });

  test('agrees on names in any case, and on the count of those that no column takes', () => {
    const name = fc.constantFrom('id', 'ID', 'Id', '\\u0049d', 'é', 'É', 'in', 'IN', 'x', 'y');
    const { object } = fc.letrec((tie) => ({
      object: fc
        .array(fc.tuple(name, space, tie('value')), { maxLength: 3 })
        .map((all) => `{${all.map(([key, gap, value]) => `"${key}"${gap}:${value}`)}}`),
      value: fc.oneof({ maxDepth: 2 }, fc.constantFrom('1', '2', 'null', '"x"'), tie('object')),
    }));
    const types = { id: 'int', é: 'string', in: 'struct<id: string>' };
    const seen = new Set();
    fc.assert(
      fc.property(fc.array(fc.option(object, { nil: '' }), { minLength: 30 }), (records) => {
        for (const fate of fatesOf(types, records, { gap: '' })) seen.add(fate);
      }),
      { numRuns: 200 },
    );
    expect(seen).toEqual(new Set(['bulk', 'alone', 'bad']));
  });

  test.each(['s', 'ms', 'us', 'ns'])('agrees on times that count %s', (epochUnit) => {
    const count = matching(/^-?(0|[1-9][0-9]{0,20})(\.[0-9]{1,9})?(e-?[0-9])?$/);
    const record = fc
      .tuple(fc.oneof(count, whole, quoted(count), time), fc.oneof(fc.constant([]), edits))
      .map(([json, changes]) => mutate(`{"v":${json}}`, changes));
    fc.assert(
      fc.property(fc.array(record, { minLength: 50, maxLength: 50 }), (records) => {
        expect(fatesOf({ v: 'timestamptz' }, records, { epochUnit })).not.toContain('alone');
      }),
      { numRuns: 100 },
    );
  });

  test('agrees on escapes, and on bytes at the edges of UTF-8', () => {
    const edges = [0x7f, 0x80, 0x8f, 0x90, 0x9f, 0xa0, 0xbf, 0xc0, 0xc1, 0xc2, 0xdf];
    const leads = [0xe0, 0xe1, 0xed, 0xee, 0xef, 0xf0, 0xf1, 0xf4, 0xf5, 0xf8, 0xff];
    const piece = fc.oneof(
      matching(/^[a-z]{0,17}$/),
      fc.string({ unit: 'binary', maxLength: 3 }),
      matching(/^\\["\\/bfnrtx]$/),
      matching(/^\\u(00[0-9a-fA-G]{2}|0(7ff|800)|[dD][7-9a-f][0f]{2}|[0-9a-fA-F]{4})$/),
      matching(/^\\ud[89abc][0-9a-f]{2}\\u[dD][b-fC-F][0-9a-f]{2}$/),
      fc
        .tuple(
          fc.constantFrom(...edges, ...leads),
          fc.array(fc.constantFrom(...edges), { maxLength: 3 }),
        )
        .map((bytes) => bytes.flat()),
    );
    const record = fc
      .array(piece, { maxLength: 3 })
      .map((pieces) => Buffer.concat(['{"v":"', ...pieces, '"}'].map((each) => Buffer.from(each))));
    fc.assert(
      fc.property(fc.array(record, { minLength: 100, maxLength: 100 }), (records) => {
        expect(new Set(fatesOf({ v: 'string' }, records))).toEqual(new Set(['bulk', 'bad']));
      }),
      { numRuns: 300 },
    );
  });

  test('agrees on every day of four centuries', () => {
    const days = Array.from({ length: 146_097 }, (_, day) => new Date((day - 30_000) * 864e5));
    const records = days.map((v) => JSON.stringify({ v }));
    expect(new Set(fatesOf({ v: 'timestamptz' }, records))).toEqual(new Set(['bulk']));
  });

  test.each([
    ['ASCII', 'string', (index) => 'x'.repeat(index % 700)],
    ['other text', 'string', (index) => 'é'.repeat(index % 300)],
    ['values that outgrow their text', 'list<long>', (index) => Array(index % 90).fill(1)],
    ['changing levels', 'list<list<int>>', (index) => Array(index % 40).fill([null, 1])],
  ])('goes on when %s fill a column buffer', (_, type, valueAt) => {
    const records = Array.from({ length: 3000 }, (_, n) => JSON.stringify({ v: valueAt(n), n }));
    expect(new Set(fatesOf({ v: type, n: 'int' }, records))).toEqual(new Set(['bulk']));
  });

  test('leaves single records to the exact decoder, and takes those around them', () => {
    const good = '{"v":"x","n":1}';
    const unusual = {
      alone: [
        `\uFEFF${good}`,
        '{"v":"x","n":null}',
        '{"v":"x"}',
        JSON.stringify({ v: 'x'.repeat(100_000), n: 1 }),
        JSON.stringify({ other: 'x'.repeat(200_000), n: 1 }),
      ],
      bad: [undefined, '', '{"n":1,"n":1}', `${good}\0`, `${good} 1`, '{"v":"x","n":1,}'],
    };
    for (const [fate, records] of Object.entries(unusual)) {
      for (const record of records) {
        const fates = fatesOf({ v: 'string', n: 'int' }, [record, good, record, good], {
          notNull: ['n'],
        });
        expect(fates).toEqual([fate, 'bulk', fate, 'bulk']);
      }
    }
  });

  test('leaves a record that is too large', () => {
    const fates = fatesOf({ n: 'int' }, ['{"n":1}', '{"n":12}'], { maxBytes: 7 });
    expect(fates).toEqual(['bulk', 'alone']);
  });

  test.each(['v', 'other'])('counts nesting from the top of the record, in %s', (name) => {
    const nested = (depth) =>
      `{"a":[{"${name}":${'['.repeat(depth - 3)}${']'.repeat(depth - 3)}}]}`;
    const fates = fatesOf({ a: 'list<struct<v: string>>' }, [MAX_DEPTH, MAX_DEPTH + 1].map(nested));
    expect(fates).toEqual(['bulk', 'bad']);
  });

  test('serves targets in turn', () => {
    const batch = batchOf([Buffer.from('{"a":1,"b":"x"}')]);
    const targets = [targetOf({ a: 'int' }), targetOf({ b: 'string' })];
    const decoders = targets.map((target) => bulkDecoder(target));
    for (const decode of [...decoders, ...decoders]) expect([...decode(batch, 99)]).toEqual([1]);
    expect(
      targets.map(({ fields }) => fields[0].layout.columns[0].values.contents().toString('hex')),
    ).toEqual(['0100000001000000', '01000000780100000078']);
  });

  test('leaves a map that has many keys, or comes as pairs', () => {
    const mapOf = (size) => Object.fromEntries(Array.from({ length: size }, (_, at) => [at, at]));
    const records = [mapOf(256), mapOf(257), [['a', 1]]].map((v) => JSON.stringify({ v }));
    expect(fatesOf({ v: 'map<string, int>' }, records)).toEqual(['bulk', 'alone', 'alone']);
  });

  test('is not offered for a map whose keys it cannot compare', () => {
    expect(bulkDecoder(targetOf({ v: 'list<map<double, int>>' }))).toBeUndefined();
  });
});

test('the compiled module is that of its source', { timeout: 180_000 }, async () => {
  expect(readFileSync(COMPILED_PATH, 'utf8'), 'run `npm run generate`').toBe(
    await compileAssembly(),
  );
});
