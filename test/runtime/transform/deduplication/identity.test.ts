/** What makes two records' keys equal, where nothing declares the key's type. */
import { createHash } from 'node:crypto';
import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { canonicalNumber } from '../../../../runtime/formats/forms.ts';
import { Engine } from '../../../../runtime/transform/engine/engine.ts';
import { frazil } from '../../../support/built-cli.ts';
import { sabotage } from '../../../support/sabotage.ts';
import { catalog, computed, pipeline, sink, table, toYaml } from '../../../support/specs.ts';
import { ingest, jsonLines, scratchFolder, stream } from '../../../support/workspace.ts';

const IDS = 'SELECT id FROM db.events ORDER BY 1';

function keyed(key, transform = {}, more = {}) {
  return [
    table('events', { id: 'int' }),
    pipeline({
      transform: { deduplicate: { key, window: '1h' }, ...transform },
      sinks: [sink('events')],
      ...more,
    }),
  ];
}

/** Each record is given as the JSON of its other members. */
function numbered(members, from = 0) {
  return members.map((text, index) => `{"id":${from + index},${text}}`);
}

/** The ids that land, with each list of records in a checkpoint of its own. */
async function landed(specs, ...checkpoints) {
  const send = stream(specs);
  let [run, sent] = [undefined, 0];
  for (const members of checkpoints) {
    run = await send(numbered(members, sent));
    sent += members.length;
  }
  return run.column(IDS);
}

const ks = (...values) => values.map((value) => `"k":${value}`);

describe('an inferred key', () => {
  test('keeps long ids apart beside an exponent, and would not if typed with them', async () => {
    const ids = [89, 90, 91, 92, 93].map((end) => `12345678901234567${end}`);
    const written = async (env) => {
      const folder = scratchFolder();
      const [spec, input] = ['spec.yaml', 'input.jsonl'].map((name) => join(folder, name));
      writeFileSync(
        spec,
        toYaml([catalog({ type: 'hadoop', warehouse: folder }), ...keyed(['k'])]),
      );
      writeFileSync(input, jsonLines(numbered(ks(...ids, '1e3'))));
      const { stdout } = await frazil(['run', '-f', spec, '--input', input], { env });
      return /(\d+) written/.exec(stdout)?.[1];
    };
    const broken = sabotage({
      'runtime/transform/sql/key-bindings.ts': { bindKeys: () => new Map() },
    });
    expect(await Promise.all([written({}), written(broken)])).toEqual(['6', '2']);
  });

  test.each([
    ['a fraction', [ks(1), ks(1, 2.5)], [0, 2]],
    ['other spellings', [ks(1000, '2.50'), ks('1e3', '1000.0', '25e-1', '-0.0', 0)], [0, 1, 5]],
    [
      'text among numbers',
      [ks('"a"', '"007"'), ks(7, 8, 9, 10, '"a"', '"007"')],
      [0, 1, 2, 3, 4, 5],
    ],
    ['text that looks numeric', [ks('"1.0"', '"1.00"', '"1 1"', 1, '"1"')], [0, 1, 2, 3]],
    [
      'booleans and lists',
      [ks(true, '["a"]', '"TRUE"'), ks(true, false, '["a"]', '"TRUE"')],
      [0, 1, 2, 4],
    ],
  ])('is the same beside %s', async (_, checkpoints, ids) => {
    expect(await landed(keyed(['k']), ...checkpoints)).toEqual(ids);
  });

  test.each([
    ["concat(k, '-', 'x')", [ks(1), ks(1, 2.5, '"a"', '"a"')], [0, 2, 3]],
    ['k * 2', [ks(5), ks(2.25, '5.0', 2.5), ks('2.50', '1e400')], [0, 1, 3, 5]],
    ['round(k)', [ks(2), ks(2.4, 2.6, 3)], [0, 2]],
    ['k.n', [ks('{"n":1}'), ks('{"n":1}', '{"n":0.5}', 'null', 'null')], [0, 2, 3, 4]],
    ['coalesce(j, k)', [ks(1), ['"k":1', '"j":"a","k":"b"', '"j":1.5', '"k":"a"']], [0, 2, 3]],
    ['greatest(j, k)', [['"j":9,"k":10'], ['"j":10,"k":9', '"j":"a","k":"b"']], [0, 2]],
  ])('is the same within %s', async (expression, checkpoints, ids) => {
    const specs = keyed(['key'], { columns: computed({ key: expression }) });
    expect(await landed(specs, ...checkpoints)).toEqual(ids);
  });

  test('is an instant where the SQL takes it for one, in segments too', async () => {
    const specs = keyed(
      ['k', 'key'],
      { columns: computed({ key: 'j + 1', y: 'year(k)' }) },
      { sinks: [sink('events'), { name: 'out', kafka: { topic: 'out' } }] },
    );
    const [utc, cet] = ['00:00:00Z', '01:00:00+01:00'].map((time) => `"k":"2025-01-01T${time}"`);
    expect(
      await landed(
        specs,
        [`${utc},"j":1`],
        [`${cet},"j":1`, `${cet},"j":1.5`, '"k":"x","j":1', '"k":"x","j":1'],
      ),
    ).toEqual([0, 2, 3]);
  });

  test('leaves the field as it was sent for the rest of the SQL', async () => {
    const specs = [
      table('events', { id: 'int', text: 'string' }),
      keyed(['k'], { columns: computed({ text: 'lower(k)' }) })[1],
    ];
    const run = await ingest(
      specs,
      numbered(ks('1.50', '"É 1"', '""', '"a\\nb"', '{"a": 1}', '1E3')),
    );
    expect(await run.column('SELECT text FROM db.events ORDER BY id')).toEqual([
      ...['1.50', 'é 1', '', 'a\nb', '{"a": 1}', '1e3'],
    ]);
  });

  test('has the hash that version 0.1.0 gave integers, strings and declared types', async () => {
    const specs = keyed(
      ['n', 's', 'd', 'sum', 'parsed'],
      { columns: computed({ sum: 'n + 1', parsed: 't * 2' }) },
      { source: { columns: [{ name: 'd', type: 'decimal(9,2)' }] } },
    );
    const run = await ingest(specs, [
      '{"id":0,"n":-1234567890123456789,"s":"1.0 \\"é","d":2.5,"t":"4"}',
    ]);
    const folder = join(run.warehouse, 'frazil_default/test_ledger/keys');
    const engine = await Engine.open();
    const sql = `SELECT source, lower(hex(hash)) FROM read_parquet('${join(folder, readdirSync(folder)[0])}')`;
    const [[source, hash]] = await engine
      .use(async (connection) => (await connection.runAndReadAll(sql)).getRowsJS() as string[][])
      .finally(() => engine.close());
    const identity = '"-1234567890123456789","1.0 \\"é","2.50","-1234567890123456788","8.0"';
    expect(hash).toBe(createHash('md5').update(`${source}:0:${identity}`).digest('hex'));
  });

  test('gives the same rows wherever the checkpoints fall', async () => {
    /** The spellings of each value. */
    const values = [
      ['1', '1.0', '10e-1', '"1"'],
      ['2.5', '2.50', '0.25E1'],
      ['1000', '1e3'],
      ['1234567890123456789', '1.234567890123456789e18'],
      ['1234567890123456790'],
      ['0.1234567890123456789', '1234567890123456789e-19'],
      ['0.1234567890123456788'],
      ['"01"'],
      ['"1.0"'],
      ['"a"', '"\\u0061"'],
      ['true'],
    ];
    const value = fc.tuple(fc.nat(values.length - 1), fc.nat(3));
    const record = fc.tuple(value, fc.constantFrom([0, 0], [0, 1], [1, 0], [1, 1], [9, 0]));
    const spelt = ([index, choice]) => values[index][choice % values[index].length];
    const checkpoint = fc.array(record, { minLength: 1, maxLength: 30, size: 'max' });
    const property = fc.asyncProperty(
      fc.tuple(checkpoint, checkpoint, checkpoint),
      async (checkpoints) => {
        const keys = checkpoints.flat().map(([k, j]) => `${k[0]} ${j[0]}`);
        const specs = keyed(['k', 'key'], { columns: computed({ key: "concat('#', user.j)" }) });
        const members = checkpoints.map((records) =>
          records.map(([k, j]) => `"k":${spelt(k)},"user":{"j":${spelt(j)}}`),
        );
        expect(await landed(specs, ...members)).toEqual(
          [...new Set(keys)].map((key) => keys.indexOf(key)),
        );
      },
    );
    await fc.assert(property, { numRuns: 4 });
  });
});

test('two numbers have one canonical text exactly if they are equal', () => {
  const number = fc.tuple(fc.bigInt(-(10n ** 22n), 10n ** 22n), fc.integer({ min: -45, max: 45 }));
  fc.assert(
    fc.property(number, fc.nat(5), ([digits, power], zeros) => {
      const { text } = canonicalNumber(`${digits}e${power}`);
      expect(canonicalNumber(`${digits * 10n ** BigInt(zeros)}.00E${power - zeros}`).text).toBe(
        text,
      );
      expect(canonicalNumber(`${digits + 1n}e${power}`).text).not.toBe(text);
      expect(Number(text)).toBe(Number(`${digits}e${power}`));
    }),
  );
});
