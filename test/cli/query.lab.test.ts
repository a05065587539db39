/** What `frazil query` takes from a store, from a container and from a terminal. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { startFaultProxy } from '../lab/fault-proxy.ts';
import { capMemory } from '../lab/memory-cap.ts';
import { startS3 } from '../lab/s3.ts';
import { run, scratchFolder } from '../lab/support/process.ts';
import { builtCli, frazil } from '../support/built-cli.ts';
import { folderOnS3 } from '../support/lake.ts';
import { randomFrom, randomText } from '../support/random.ts';
import { pipeline, sink, table, toYaml } from '../support/specs.ts';
import { jsonLines } from '../support/workspace.ts';

const ROWS = 20_000;
const random = randomFrom(1);
const rows = Array.from({ length: ROWS }, (_, id) => ({
  id,
  body: randomText(random, 200),
  at: { n: id % 7 },
  v: { id },
}));
const changes = rows.slice(0, 100).map((row) => ({ ...row, at: { n: 100 } }));
let s3, proxy, folder, flags;

beforeAll(async () => {
  [s3, folder] = await Promise.all([startS3(), scratchFolder('query')]);
  proxy = await startFaultProxy(s3.endpoint, { remembers: false });
  const kinds = { positions: [2, 'Position'], vectors: [3, 'Position'], keys: [2, 'Equality'] };
  const tables = Object.entries(kinds).map(([name, [formatVersion]]) => {
    const columns = {
      body: 'string',
      id: 'int!',
      at: 'struct<n: int>',
      ...(formatVersion === 3 && { v: 'variant' }),
    };
    return table(name, columns, { primaryKey: ['id'], formatVersion });
  });
  const sinks = Object.entries(kinds).map(([name, [, deletes]]) =>
    sink(name, { iceberg: { tableRef: { name }, mode: 'upsert', deletes } }),
  );
  flags = ['-f', join(folder.path, 'spec.yaml')];
  writeFileSync(
    flags[1],
    toYaml([...(await folderOnS3(s3, proxy.url)), ...tables, pipeline({ sinks })]),
  );
  for (const records of [rows, [...rows, ...changes]])
    expect(
      (await frazil(['run', ...flags, '--input', '-'], { stdin: jsonLines(records) })).code,
    ).toBe(0);
});
afterAll(() => Promise.all([proxy?.stop(), s3?.stop(), folder?.remove()]));

async function query(sql, options = {}) {
  let bytes = 0;
  proxy.intercept(async (_, forward) => {
    const answer = await forward();
    bytes += answer.body.length;
    return answer;
  });
  return { ...(await frazil(['query', ...flags, '-o', 'json', sql], options)), bytes };
}

test.each(['positions', 'vectors', 'keys'])(
  'it fetches only the columns that it reads, with deletes by %s',
  async (name) => {
    const whole = await query(`SELECT max(body) AS body FROM db.${name}`);
    expect(JSON.parse(whole.stdout)).toEqual([
      {
        body: rows
          .map(({ body }) => body)
          .sort()
          .at(-1),
      },
    ]);
    const n = [...changes, ...rows.slice(100)].reduce((sum, { at }) => sum + at.n, 0);
    for (const [select, value] of [
      ['sum("at".n)', n],
      ['count(*)', ROWS],
      ...(name === 'vectors' ? [["max((v->>'id')::INT)", ROWS - 1]] : []),
    ]) {
      const { stdout, stderr, bytes } = await query(`SELECT ${select} AS value FROM db.${name}`);
      expect(stdout + stderr).toBe(`[{"value":${value}}]\n`);
      expect(bytes).toBeLessThan(whole.bytes / 4);
    }
  },
);

test("in a pod it refuses, before it fetches them, files that would crowd the pod's disk", async () => {
  const env = {
    FRAZIL_DISK_REQUEST: '1000000',
    FRAZIL_DISK_LIMIT: '2000000',
    TMPDIR: join(folder.path),
  };
  const refused = await query('FROM db.positions', { env });
  expect(refused).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/needs [\d.]+ MiB .* may use/),
  });
  expect(refused.bytes).toBeLessThan(200_000);
  expect((await query('SELECT max(id) AS id FROM db.positions', { env })).stdout).toBe(
    `[{"id":${ROWS - 1}}]\n`,
  );
});

test('it gives up before the container that it shares runs out of memory', async () => {
  const cap = capMemory(768 * 2 ** 20);
  const [shell, ...prefix] = cap.prefix;
  const hold =
    'globalThis.held = Buffer.alloc(400 * 2 ** 20, 1); console.log(); process.stdin.resume()';
  const neighbour = spawn(shell, [...prefix, process.execPath, '-e', hold]);
  onTestFinished(() => (neighbour.kill(), cap.remove()));
  await once(neighbour.stdout, 'data');
  const options = { prefix: cap.prefix };
  const sorted = 'SELECT md5(range::VARCHAR) FROM range(6000000) ORDER BY 1 OFFSET 5999999';
  expect(await frazil(['query', ...flags, '-o', 'json', sorted], options)).toMatchObject({
    code: 0,
  });
  expect(
    await frazil(
      [
        'query',
        ...flags,
        '--memory',
        '2Gi',
        'SELECT len(list(md5(range::VARCHAR))) FROM range(30000000)',
      ],
      options,
    ),
  ).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('nearly out of its 768 MiB of memory'),
  });
  expect([cap.oomKills(), neighbour.exitCode, neighbour.signalCode]).toEqual([0, null, null]);
});

test.each([
  [['query', "'SELECT count(*) FROM db.keys'"], /\d s: fetching .* of .*count_star/s],
  [['audit'], /\d s: reading the ledger.*OK: /s],
  [['maintain', '--dry-run', '--table', 'keys'], /\d s: db\.keys: compaction.*db\.keys: /s],
])('%j shows its progress on a terminal, and erases it', async (args, pattern) => {
  proxy.intercept(async (_, forward) => {
    await new Promise((resolve) => setTimeout(resolve, 300));
    return forward();
  });
  const command = [process.execPath, builtCli(), ...args, ...flags].join(' ');
  const shown = await run({
    program: 'script',
    args: ['-qec', command, '/dev/null'],
    env: { TERM: 'xterm', AWS_EC2_METADATA_DISABLED: 'true' },
  });
  expect(shown).toMatch(pattern);
  expect(shown.split('\x1b[K').at(-1)).not.toMatch(/^\d+ s: /);
});
