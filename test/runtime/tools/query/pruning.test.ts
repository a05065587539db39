import { rmSync } from 'node:fs';
import { DuckDBInstance } from '@duckdb/node-api';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { readManifestList } from '../../../../iceberg/manifest/manifest-list.ts';
import { headOf } from '../../../../iceberg/spec/metadata.ts';
import { randomFrom } from '../../../support/random.ts';
import { pipeline, sink, table } from '../../../support/specs.ts';
import { ingest, scratchFolder } from '../../../support/workspace.ts';

const DAY_MS = 86_400_000;
const COLUMNS = {
  id: 'long',
  ts: 'timestamptz',
  d: 'date',
  s: 'string',
  price: 'decimal(20,2)',
  u: 'uuid',
  place: 'struct<zip: int>',
};
const TYPES = `{id: 'BIGINT', ts: 'TIMESTAMPTZ', d: 'DATE', s: 'VARCHAR', price: 'DECIMAL(20,2)', u: 'UUID', place: 'STRUCT(zip INT)'}`;
const LAYOUTS = {
  plain: [],
  days: ['day(ts)'],
  mixed: ['month(d)', 'truncate(1, s)'],
  hashed: ['bucket(3, id)', 'bucket(2, u)'],
  cut: ['truncate(4, id)', 's'],
};
const WORDS = ['', 'a', 'ab', 'é', 'éa', '💣', `a${'z'.repeat(20)}`];
const uuid = (n) => `${n % 2 ? 'f' : '0'}0000000-0000-0000-0000-00000000000${n}`;
const time = (halfDays) => new Date((halfDays * DAY_MS) / 2).toISOString();
const local = (path) => path.replace(/^file:(\/\/)?/, '');

/** Lands each batch in a checkpoint of its own. */
async function land(specs, batches, folder = scratchFolder()) {
  let run;
  for (let count = 1; count <= batches.length; count++)
    run = await ingest(specs, batches.slice(0, count).flat(), folder);
  return run;
}

test('any filter gives the rows that it gives of the input, whatever the partitioning', async () => {
  const random = randomFrom(1);
  const batches = [-4, -1, 2].map((from) =>
    Array.from({ length: 6 }, () => {
      const near = () => from + random.below(4);
      const row = {
        ...{ id: near(), ts: time(near()), d: time(near()).slice(0, 10), price: near() / 2 },
        ...{
          s: WORDS[random.below(WORDS.length)],
          u: uuid(random.below(4)),
          place: { zip: near() },
        },
      };
      return Object.fromEntries(Object.entries(row).filter(() => random.below(6) > 0));
    }),
  );
  const names = Object.keys(LAYOUTS);
  const tables = names.map((name) => table(name, COLUMNS, { partitionBy: LAYOUTS[name] }));
  const run = await land(
    [...tables, pipeline({ sinks: names.map((name) => sink(name)) })],
    batches,
  );
  const plain = await (await DuckDBInstance.create()).connect();
  await plain.run(
    `SET TimeZone = 'UTC'; CREATE TABLE t AS FROM read_json('${run.folder}/input.jsonl', columns = ${TYPES})`,
  );

  const number = fc.integer({ min: -5, max: 6 });
  const operand = (column, values) => fc.tuple(fc.constant(column), fc.tuple(values, values));
  const comparison = fc
    .tuple(
      fc.oneof(
        operand('id', number),
        operand('place.zip', number),
        operand(
          'price',
          number.map((n) => n / 2),
        ),
        operand(
          'ts',
          number.map((n) => `'${time(n)}'`),
        ),
        ...['ts::DATE', 'd'].map((each) =>
          operand(
            each,
            number.map((n) => `'${time(n).slice(0, 10)}'`),
          ),
        ),
        operand('s', fc.constantFrom(...WORDS.map((word) => `'${word}'`))),
        operand(
          'u',
          fc.nat(4).map((n) => `'${uuid(n)}'`),
        ),
      ),
      fc.constantFrom(
        '= A',
        '= A',
        '< A',
        '<= A',
        '> A',
        '>= A',
        '<> A',
        'IN (A, B)',
        'BETWEEN A AND B',
        'IS NULL',
      ),
    )
    .map(([[column, [a, b]], how]) => `${column} ${how.replace(/\bA\b/, a).replace(/\bB\b/, b)}`);
  const { condition } = fc.letrec((tie) => ({
    condition: fc.oneof(
      { maxDepth: 2 },
      { weight: 4, arbitrary: comparison },
      fc.constantFrom("s LIKE 'a%'", "s LIKE 'é%'"),
      fc
        .tuple(tie('condition'), fc.constantFrom('AND', 'OR', 'AND NOT'), tie('condition'))
        .map((parts) => `(${parts.join(' ')})`),
    ),
  }));
  const counting = (from, where) =>
    `SELECT count(*)::INTEGER, sum(id)::INTEGER FROM ${from} WHERE ${where}`;
  await fc.assert(
    fc.asyncProperty(
      fc.constantFrom(...names),
      fc.array(condition, { minLength: 1, maxLength: 2 }),
      async (name, conditions) => {
        const sql = (from) =>
          `FROM (${conditions.map((each) => counting(from, each)).join(' UNION ALL ')}) ORDER BY ALL`;
        expect(await run.query(sql(`db.${name}`))).toEqual(
          (await plain.runAndReadAll(sql('t'))).getRowsJS(),
        );
      },
    ),
    { numRuns: Number(process.env.FRAZIL_TEST_FULL ? 1500 : 80) },
  );
}, 900_000);

test('a query opens no file or manifest that its filter or limit rules out', async () => {
  const days = [0, 1, 2].map((day) =>
    [0, 1].map((at) => ({ id: 2 * day + at, ts: time(2 * day + at) })),
  );
  const specs = [
    table('t', COLUMNS, { partitionBy: ['day(ts)'] }),
    pipeline({ sinks: [sink('t')] }),
  ];
  const run = await land(specs, days);
  const files = await run.filesIn('db.t');
  expect(await run.query('FROM db.t LIMIT 3 OFFSET 2')).toHaveLength(3);

  const [
    {
      partition: [kept],
    },
    ...others
  ] = files;
  for (const { path } of others) rmSync(local(path));
  await expect(run.query('FROM db.t')).rejects.toThrow('.parquet');
  expect(await run.query('FROM db.t LIMIT 2')).toHaveLength(2);
  const ids = [2 * kept, 2 * kept + 1];
  expect(await run.column(`SELECT id FROM db.t WHERE id IN (${ids}) ORDER BY 1`)).toEqual(ids);

  const loaded = await run.load('db.t');
  const [, ...manifests] = await readManifestList(loaded.storage, headOf(loaded.metadata));
  for (const { manifest_path: path } of manifests) rmSync(local(path));
  const [day, next] = [kept, kept + 1].map((each) => `'${time(2 * each).slice(0, 10)}'`);
  for (const where of [
    `ts >= ${day} AND ts < ${next}`,
    `ts::DATE = ${day}`,
    `date_trunc('day', ts) = ${day}`,
    `ts::DATE BETWEEN ${day} AND ${day} AND id IN (${ids}, 9)`,
  ])
    expect(
      await run.column(`WITH w AS (FROM db.t) SELECT id FROM w WHERE ${where} ORDER BY 1`),
      where,
    ).toEqual(ids);
});

test('a limit counts the rows that deletes have left', async () => {
  const upsert = sink('t', { iceberg: { tableRef: { name: 't' }, mode: 'upsert' } });
  const specs = [
    table('t', { id: 'int!', v: 'int' }, { primaryKey: ['id'] }),
    pipeline({ sinks: [upsert] }),
  ];
  const rows = (v, ids) => ids.map((id) => ({ id, v }));
  const run = await land(specs, [rows(1, [1, 2, 3]), rows(2, [1, 2, 4]), rows(3, [1])]);
  for (const limit of [1, 2, 3, 4, 5])
    expect(await run.query(`FROM db.t LIMIT ${limit}`)).toHaveLength(Math.min(limit, 4));
  expect(await run.column('SELECT id FROM db.t WHERE v = 1')).toEqual([3]);
  expect(await run.column('SELECT count(*) FROM db.t')).toEqual([4]);
});
