import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import avro from 'avsc';
import { describe, expect, test } from 'vitest';
import { connectCatalog } from '../../iceberg/catalog/connect.ts';
import { HadoopCatalog } from '../../iceberg/catalog/hadoop-catalog.ts';
import { headOf } from '../../iceberg/spec/metadata.ts';
import { overwriteFiles } from '../../iceberg/table/actions.ts';
import { erase } from '../../runtime/tools/erase.ts';
import { frazil } from '../support/built-cli.ts';
import { replace } from '../support/guarded.ts';
import { catalog, pipeline, table, toYaml } from '../support/specs.ts';
import { stream } from '../support/workspace.ts';

const SECRET = 'alice@x.example';
const WHERE = `email = '${SECRET}'`;
const ROWS = 'SELECT email, n FROM db.users ORDER BY ALL';
const properties = { 'write.parquet.compression-codec': 'uncompressed' };

function specs(iceberg = {}, layout = {}) {
  return [
    table(
      'users',
      { email: 'string!', n: 'int' },
      { primaryKey: ['email'], properties, ...layout },
    ),
    pipeline({ sinks: [{ name: 'users', iceberg: { tableRef: { name: 'users' }, ...iceberg } }] }),
  ];
}

function commandsOf(run, resources) {
  const file = join(run.folder, 'spec.yaml');
  writeFileSync(
    file,
    toYaml([catalog({ type: 'hadoop', warehouse: run.warehouse }), ...resources]),
  );
  const command = (...args) => frazil([...args, '-f', file]);
  return {
    command,
    remove: (...args) => command('delete', '--table', 'users', ...args),
    expire: async () =>
      expect((await command('maintain', '--expire-snapshots-older-than', '0s')).code).toBe(0),
  };
}

/** The files under a folder that hold the text. Manifests are opened with a reader that is not ours. */
async function filesWith(folder, text) {
  const found = [];
  for (const name of readdirSync(folder, { recursive: true }).filter((each) =>
    /\.(avro|parquet|puffin|json)$/.test(each),
  )) {
    let content = readFileSync(join(folder, name), 'latin1');
    if (name.endsWith('.avro')) {
      const asText = (_, value) =>
        value?.type === 'Buffer' ? Buffer.from(value.data).toString('latin1') : value;
      const long = avro.types.LongType.__with({
        ...{
          fromBuffer: (bytes) => Number(bytes.readBigInt64LE()),
          toBuffer: () => Buffer.alloc(8),
        },
        ...{ fromJSON: Number, toJSON: Number, isValid: Number.isFinite, compare: () => 0 },
      });
      const parseHook = (schema) => avro.Type.forSchema(schema, { registry: { long } });
      for await (const record of avro.createFileDecoder(join(folder, name), { parseHook }))
        content += JSON.stringify(record, asText);
    }
    if (content.includes(text)) found.push(name.split('.').at(-1));
  }
  return [...new Set(found)].sort();
}

test.each([
  ['appended', {}, {}, 3],
  ['upserted in v2', { mode: 'upsert' }, {}, 1],
  [
    'upserted in v3, and partitioned',
    { mode: 'upsert' },
    { formatVersion: 3, partitionBy: ['truncate(40, email)'] },
    1,
  ],
  ['upserted with equality deletes', { mode: 'upsert', deletes: 'Equality' }, {}, 1],
])(
  'rows that were %s are in no file once their snapshots have expired',
  async (_, iceberg, layout, live) => {
    const resources = specs(iceberg, layout);
    const send = stream(resources);
    await send([
      { email: SECRET, n: 1 },
      { email: 'bob', n: 1 },
    ]);
    await send([
      { email: SECRET, n: 2 },
      { email: 'eve', n: 2 },
    ]);
    await send([{ email: SECRET, n: 3 }]);
    const run = await send([{ email: 'zed', n: 4 }]);
    const { remove, expire } = commandsOf(run, [
      { ...resources[0], spec: { ...resources[0].spec, maintenance: { compact: false } } },
      resources[1],
    ]);
    const folder = join(run.warehouse, 'db/users');
    expect(await filesWith(folder, SECRET)).toEqual(['avro', 'parquet']);

    const { metadataLocation } = await run.load('db.users');
    expect((await remove('--where', WHERE, '--dry-run')).stdout).toMatch(
      new RegExp(`${live} rows? would be deleted, and 3 data files`),
    );
    expect((await run.load('db.users')).metadataLocation).toBe(metadataLocation);

    const { code, stdout } = await remove('--where', WHERE, '-o', 'json');
    expect([code, JSON.parse(stdout)]).toMatchObject([0, { rowsRemoved: live, stillHeldBy: [] }]);
    await expire();
    expect(await filesWith(folder, SECRET)).toEqual([]);
    const later = await send([{ email: 'kim', n: 5 }]);
    expect(await later.query(ROWS)).toEqual([
      ['bob', 1],
      ['eve', 2],
      ['kim', 5],
      ['zed', 4],
    ]);
    expect(await later.audit({ deep: true })).toMatchObject({
      ok: true,
      notes: [{ kind: 'removed' }],
    });
  },
);

test('a value that only a superseded row holds goes too, and a tag that holds it is named', async () => {
  const resources = specs({ mode: 'upsert' });
  const send = stream(resources);
  await send([
    { email: 'bob', n: 77 },
    { email: 'eve', n: 1 },
  ]);
  const run = await send([{ email: 'bob', n: 2 }]);
  const loaded = await run.load('db.users');
  const tag = {
    action: 'set-snapshot-ref',
    'ref-name': 'audit',
    type: 'tag',
    'snapshot-id': headOf(loaded.metadata)['snapshot-id'],
  };
  await (
    await connectCatalog({ type: 'hadoop', warehouse: run.warehouse })
  ).commit(loaded, { requirements: [], updates: [tag] });
  const { stdout } = await commandsOf(run, resources).remove('--where', 'n = 77');
  expect(stdout).toContain('0 rows deleted, and 1 data file rewritten');
  expect(stdout).toContain('the tag audit still holds matching rows');
  expect((await run.filesIn('db.users')).map(({ recordCount }) => recordCount)).toEqual([1, 1]);
  expect(await run.query(ROWS)).toEqual([
    ['bob', 2],
    ['eve', 1],
  ]);
});

test('an upsert that lands while the files are rewritten holds', async () => {
  const send = stream(specs({ mode: 'upsert' }));
  const run = await send([
    { email: SECRET, n: 1 },
    { email: 'bob', n: 1 },
    { email: 'eve', n: 1 },
  ]);
  const { commit } = HadoopCatalog.prototype;
  replace(HadoopCatalog.prototype, 'commit', commit).mockImplementationOnce(async function (
    ...args
  ) {
    await send([{ email: 'bob', n: 2 }]);
    return commit.apply(this, args);
  });
  const place = {
    namespace: 'default',
    catalog: 'lake',
    identifier: { namespace: ['db'], name: 'users' },
  };
  expect(
    await erase({ resources: run.resources, place, branch: 'main', where: WHERE }),
  ).toMatchObject({ rowsRemoved: 1, filesWritten: 1 });
  expect(await run.query(ROWS)).toEqual([
    ['bob', 2],
    ['eve', 1],
  ]);
});

test('the audit still misses a row that was not deleted on purpose', async () => {
  const resources = specs();
  const send = stream(resources);
  await send([{ email: SECRET, n: 1 }]);
  const run = await send([{ email: 'bob', n: 1 }]);
  await commandsOf(run, resources).remove('--where', WHERE);
  const lake = await connectCatalog({ type: 'hadoop', warehouse: run.warehouse });
  await overwriteFiles(lake, await run.load('db.users'), { files: [] });
  expect((await run.audit({ deep: true })).faults).toMatchObject([
    {
      kind: 'missing',
      message:
        'the pipeline wrote 2 rows, of which 1 were removed on purpose, and its data files hold 0',
    },
  ]);
});

test('dead letters are erased by their contents', async () => {
  const resources = specs();
  const run = await stream(resources)(
    [
      { email: SECRET, n: 'x' },
      Buffer.from([0xff, 0xfe, 0x7b]),
      { email: 'bob', n: 'y' },
    ].reverse(),
  );
  const { command, expire } = commandsOf(run, resources);
  const { stdout } = await command(
    'dead-letters',
    'delete',
    '--where',
    `contains(value::VARCHAR, '${SECRET}')`,
  );
  expect(stdout).toContain('1 row deleted');
  await expire();
  expect((await run.deadLetters()).map(([offset]) => offset)).toEqual([0, 1]);
  expect(readdirSync(join(run.warehouse, 'frazil_default/test_dead_letters/data'))).toHaveLength(1);
  expect(await run.audit({ deep: true })).toMatchObject({ ok: true });
});

describe('bad usage changes nothing and exits with 2', () => {
  test('for each kind of bad condition or table', async () => {
    const resources = specs();
    const run = await stream(resources)([
      { email: '1', n: 1 },
      { email: 'bob', n: 1 },
    ]);
    const { command, remove } = commandsOf(run, resources);
    const { metadataLocation } = await run.load('db.users');
    for (const [where, message] of [
      ['n =', 'syntax error'],
      ['emial IS NULL', 'emial'],
      ['n', 'not true or false'],
      ['true) OR (true', 'syntax error'],
      ['n IN (SELECT 1)', 'subquery'],
      ['count(*) > 0', 'aggregate'],
      ['random() < 0.5', 'same value each time'],
      ['email::INTEGER = 1', 'fails for a row'],
    ]) {
      expect(await remove('--where', where), where).toMatchObject({
        code: 2,
        stderr: expect.stringContaining(message),
      });
    }
    for (const [name, message] of [
      ['user', 'did you mean'],
      ['frazil_default.test_ledger', 'is a ledger'],
    ]) {
      const result = await command('delete', '--table', name, '--where', 'true');
      expect(result).toMatchObject({ code: 2, stderr: expect.stringContaining(message) });
    }
    expect((await run.load('db.users')).metadataLocation).toBe(metadataLocation);
  });
});
