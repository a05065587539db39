import fc from 'fast-check';
import { asyncBufferFromFile, parquetReadObjects } from 'hyparquet';
import { describe, expect, test } from 'vitest';
import { parseType } from '../../../iceberg/spec/type-syntax.ts';
import { BadRecord } from '../../../runtime/model/bad-record.ts';
import { jsonDecoder } from '../../../runtime/formats/json/json-decoder.ts';
import { literalParser } from '../../../runtime/formats/literals.ts';
import { epochDay } from '../../../runtime/formats/temporal.ts';
import { columnOf, layOut } from '../../../runtime/spool/layout.ts';
import { SpoolFile } from '../../../runtime/spool/spool-file.ts';
import { edits, mutate } from '../../support/damage.ts';
import { pipeline, sink, table } from '../../support/specs.ts';
import { ingest, scratchFolder } from '../../support/workspace.ts';

/** Decodes a record that lies between bytes which would complete it, if the decoder strayed. */
function decodeInto(layout, bytes) {
  const padded = Buffer.concat([Buffer.from('{"'), bytes, Buffer.from('0"}]}')]);
  const decode = jsonDecoder({ fields: [{ name: 'v', layout }], inferred: new Map() });
  decode(padded, 2, 2 + bytes.length);
}

function outcome(work) {
  try {
    return work();
  } catch (error) {
    if (error instanceof BadRecord) return 'refused';
    throw error;
  }
}

function storedBytes(type, fill) {
  const layout = layOut('v', type);
  return outcome(() => {
    fill(layout);
    return columnOf(layout).values.contents().toString('hex');
  });
}

describe('the scanner', () => {
  test('passes over a string just where JSON.parse reads its escapes', () => {
    const unit = fc.constantFrom(...'\\\\\\"unt/x0aFg', '\\u00', '\\"');
    const outcomes = new Set();
    fc.assert(
      fc.property(fc.array(unit, { maxLength: 8 }), (parts) => {
        const record = `{"other":{"text":"${parts.join('')}","more":1}}`;
        const isRead =
          outcome(() => decodeInto(layOut('v', 'int'), Buffer.from(record))) !== 'refused';
        outcomes.add(isRead);
        if (isRead) expect(() => JSON.parse(record)).not.toThrow();
        else expect(() => JSON.parse(record)).toThrow();
      }),
      { numRuns: 3000 },
    );
    expect(outcomes.size).toBe(2);
  });

  test('reads a long string as JSON.parse does, wherever its one odd byte is', () => {
    const odd = fc.constantFrom(
      '',
      'é',
      '\\n',
      '\\"',
      '\\',
      '"',
      '\n',
      '\x1f',
      ' ',
      '\x7f',
      [0xff],
      [0xc3],
    );
    const lengths = fc.oneof(fc.nat(9), fc.integer({ min: 1010, max: 1040 }));
    const outcomes = new Set();
    fc.assert(
      fc.property(lengths, odd, lengths, (before, middle, after) => {
        const parts = ['{"v":"', 'a'.repeat(before), middle, 'b'.repeat(after), '"}'];
        const record = Buffer.concat(parts.map((part) => Buffer.from(part)));
        let expected = 'refused';
        try {
          const { v } = JSON.parse(new TextDecoder('utf-8', { fatal: true }).decode(record));
          expected = storedBytes('string', (layout) => columnOf(layout).addLiteral(0, v));
        } catch {
          outcomes.add('refused');
        }
        expect(storedBytes('string', (layout) => decodeInto(layout, record))).toBe(expected);
        outcomes.add(expected === 'refused' ? expected : 'stored');
      }),
      { numRuns: 5000 },
    );
    expect(outcomes.size).toBe(2);
  });

  test('accepts exactly the objects that JSON.parse does', () => {
    const strict = new TextDecoder('utf-8', { fatal: true });
    const parses = (bytes) => {
      try {
        return JSON.parse(strict.decode(bytes))?.constructor === Object;
      } catch {
        return false;
      }
    };
    const documents = fc.tuple(fc.jsonValue({ stringUnit: 'grapheme' }), fc.nat(2));
    fc.assert(
      fc.property(documents, edits, ([value, indent], changes) => {
        const bytes = mutate(JSON.stringify({ other: value }, undefined, indent), changes);
        const accepted = outcome(() => decodeInto(layOut('v', 'string'), bytes)) !== 'refused';
        expect(accepted).toBe(parses(bytes));
      }),
      { numRuns: 10_000 },
    );
  });

  test('copies any string as JSON.parse reads it', () => {
    fc.assert(
      fc.property(
        fc.oneof(fc.string({ size: 'medium' }), fc.string({ unit: 'binary' })),
        (text) => {
          const decoded = storedBytes('string', (layout) =>
            decodeInto(layout, Buffer.from(JSON.stringify({ v: text }))),
          );
          expect(decoded).toBe(
            storedBytes('string', (layout) => columnOf(layout).addLiteral(0, text)),
          );
        },
      ),
      { numRuns: 5000 },
    );
  });
});

test('a decoder that has learned the order of members reads damaged records as a new one does', () => {
  const types = { '': 'int', n: 'long', flag: 'boolean', a_long_name: 'string', at: 'timestamptz' };
  const usual = { '': 1, n: 2, flag: true, a_long_name: 'x', at: '2025-09-11T09:01:11Z' };
  const records = fc.record({
    '': fc.integer(),
    n: fc.oneof(fc.integer({ min: -9, max: 99 }), fc.maxSafeInteger()),
    flag: fc.boolean(),
    a_long_name: fc.string(),
    at: fc.date({ min: new Date(0), max: new Date(4e12), noInvalidDate: true }),
  });
  const read = (bytes, before) => {
    const fields = Object.entries(types).map(([name, type]) => ({
      name,
      layout: layOut(name, type),
    }));
    const decode = jsonDecoder({ fields, inferred: new Map() });
    if (before) decode(before, 0, before.length);
    for (const { layout } of fields) columnOf(layout).clear();
    return outcome(() => {
      decode(Buffer.concat([bytes, Buffer.from('0"}]}')]), 0, bytes.length);
      JSON.parse(String(bytes));
      return fields.map(({ layout }) => Buffer.concat(columnOf(layout).page()).toString('hex'));
    });
  };
  fc.assert(
    fc.property(
      records,
      fc.constantFrom('$1"', '$1 "', '$1\n\t"'),
      edits,
      (record, gap, changes) => {
        const bytes = mutate(JSON.stringify(record).replace(/([:,])"/g, gap), changes);
        expect(read(bytes, Buffer.from(JSON.stringify(usual)))).toEqual(read(bytes));
      },
    ),
    { numRuns: 10_000 },
  );
});

describe('a short cut gives the same answer as the exact parser', () => {
  const agree = (type, json, text) => {
    const quick = storedBytes(type, (layout) => decodeInto(layout, Buffer.from(`{"v":${json}}`)));
    const exact = storedBytes(type, (layout) =>
      columnOf(layout).addLiteral(0, literalParser(type)(text)),
    );
    expect(quick).toBe(exact);
  };

  test.each([
    'int',
    'long',
    'double',
    'decimal(2,2)',
    'decimal(9,2)',
    'decimal(18,4)',
    'decimal(18,17)',
  ])('%s', (type) => {
    const numbers = fc.stringMatching(/^-?(0|[1-9]\d{0,19})(\.\d{1,18})?([eE][+-]?\d)?$/);
    fc.assert(
      fc.property(numbers, (text) => agree(type, text, text)),
      { numRuns: 3000 },
    );
  });

  test('timestamps', () => {
    const times = fc.stringMatching(
      /^(0001|1[69]|2[02])\d\d-(0\d|1[0-3])-[0-3]\d[T ][0-2]\d:[0-6]\d:[0-6]\d(\.\d{0,10})?(Z|[+-][01]\d:?[03]0)?$/,
    );
    fc.assert(
      fc.property(times, (text) => agree('timestamptz', `"${text}"`, text)),
      { numRuns: 10_000 },
    );
  });
});

test('days are counted as Date counts them', () => {
  fc.assert(
    fc.property(fc.integer({ min: -719_528, max: 2_932_896 }), (day) => {
      const date = new Date(day * 86_400_000);
      expect(epochDay(date.getUTCFullYear(), date.getUTCMonth() + 1, date.getUTCDate())).toBe(day);
    }),
    { numRuns: 5000 },
  );
});

describe('nested values', () => {
  const shapes = fc.letrec((shape) => ({
    any: fc.oneof(
      { maxDepth: 4, depthSize: 'large' },
      fc.constantFrom(
        { type: 'int', values: fc.integer() },
        { type: 'boolean', values: fc.boolean() },
        { type: 'string', values: fc.string({ unit: 'grapheme' }) },
      ),
      shape('nested'),
      shape('nested'),
    ),
    nested: fc.oneof(
      shape('any').map((item) => ({
        type: `list<${item.type}>`,
        values: fc.array(fc.option(item.values), { maxLength: 3 }),
      })),
      shape('any').map((item) => ({
        type: `map<string, ${item.type}>`,
        values: fc.dictionary(fc.constantFrom('k', 'l', 'm'), fc.option(item.values), {
          noNullPrototype: true,
        }),
      })),
      fc.tuple(shape('any'), shape('any')).map(([a, b]) => ({
        type: `struct<a: ${a.type}, b: ${b.type}>`,
        values: fc.record(
          { a: fc.option(a.values), b: fc.option(b.values) },
          { noNullPrototype: true },
        ),
      })),
    ),
  })).nested;

  test('land as they were sent, among records that break off half way', async () => {
    const columns = fc.sample(shapes, 25);
    const fields = columns.map(({ values }, i) => [`c${i}`, fc.option(values)]);
    const records = fc.sample(fc.record(Object.fromEntries(fields)), 200);
    const cuts = fc.sample(fc.double({ min: 0.1, max: 0.99, noNaN: true }), records.length);
    const lines = records.flatMap((record, i) => {
      const json = JSON.stringify(record);
      return [json, `${json.slice(0, json.length * cuts[i])}!`];
    });
    const types = Object.fromEntries(columns.map(({ type }, i) => [`c${i}`, type]));
    const run = await ingest(
      [table('t', { _offset: 'long', ...types }), pipeline({ sinks: [sink('t')] })],
      lines,
    );

    expect(await run.query('SELECT * EXCLUDE (_offset) FROM db.t ORDER BY _offset')).toEqual(
      records.map(Object.values),
    );
    expect(run.totals.dead_lettered).toBe(records.length);
  });

  test('make a spool of several row groups that another Parquet reader understands', async () => {
    const layout = layOut('v', parseType('list<struct<text: string, flag: boolean>>'));
    const spool = new SpoolFile(scratchFolder(), [layout]);
    const rows = Array.from({ length: 3000 }, (_, i) => ({
      v: Array.from({ length: i % 4 }, (_, j) => ({
        text: String(i).repeat(700),
        flag: (i + j) % 3 === 0,
      })),
    }));
    for (const row of rows) {
      decodeInto(layout, Buffer.from(JSON.stringify(row)));
      spool.keepRows(1);
    }
    spool.finish();

    expect(spool.size).toBeGreaterThan(8 * 2 ** 20);
    expect(await parquetReadObjects({ file: await asyncBufferFromFile(spool.path) })).toEqual(rows);
  });
});
