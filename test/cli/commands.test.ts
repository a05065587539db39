import { appendFileSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { frazil, ROOT, spawnFrazil } from '../support/built-cli.ts';
import { scratchFolder } from '../support/workspace.ts';

const CATALOG = join(ROOT, 'examples/catalog.yaml');
const PIPELINE = join(ROOT, 'examples/filter/pipeline.yaml');
const SAMPLE = readFileSync(join(ROOT, 'examples/filter/messages.jsonl'), 'utf8');
const MESSAGES = SAMPLE.trim()
  .split('\n')
  .map((line) => JSON.parse(line));
const TABLE = 'raw_messages.filtered_messages';
const LANDED = [MESSAGES[0], { ...MESSAGES[2], timestamp: '2025-09-11T09:01:13.500000Z' }];
const MORE = `${JSON.stringify({ message_id: 'm-4', message_body: 'gun' })}\n`;

function laptop() {
  const folder = scratchFolder();
  const warehouse = join(folder, 'warehouse');
  const flags = ['-f', CATALOG, '-f', PIPELINE, '--warehouse', warehouse];
  const write = (name, content) => {
    writeFileSync(join(folder, name), content);
    return join(folder, name);
  };
  const command = (name, ...args) => frazil([name, ...flags, ...args]);
  const query = async (...args) => {
    const { stdout, stderr } = await command('query', '-o', 'json', ...args);
    expect(stderr).toBe('');
    return JSON.parse(stdout);
  };
  return {
    warehouse,
    flags,
    write,
    command,
    query,
    run: (input) => command('run', '--input', input),
  };
}

describe('run', () => {
  test('lands the filter example, whatever the time zone and locale', async () => {
    const { flags, write, query, command } = laptop();
    const env = { TZ: 'Asia/Kathmandu', LC_ALL: 'th_TH.UTF-8@calendar=buddhist' };
    const run = await frazil(['run', ...flags, '--input', write('in.jsonl', SAMPLE)], { env });

    expect(run).toMatchObject({ code: 0, stdout: 'Committed 3 offsets: 2 written, 1 filtered.\n' });
    expect(await query(`FROM ${TABLE} ORDER BY message_id`)).toEqual(LANDED);
    expect(JSON.parse((await command('audit', '-o', 'json')).stdout)).toMatchObject([
      { ok: true, partitions: [{ from: 0, to: 3, outcomes: { written: 2, filtered: 1 } }] },
    ]);
  });

  test('adds nothing for the same input, the rest for a longer one, and refuses a changed one', async () => {
    const { write, run, query, warehouse } = laptop();
    const files = () => readdirSync(warehouse, { recursive: true }).sort();
    const input = write('in.jsonl', SAMPLE);
    await run(input);
    const before = files();
    expect(await run(input)).toMatchObject({ code: 0, stdout: 'Nothing new to commit.\n' });
    expect(files()).toEqual(before);

    appendFileSync(input, MORE);
    expect((await run(input)).stdout).toContain('Committed 1 offset: 1 written.\n');
    write('in.jsonl', SAMPLE.replace('Hello', 'Howdy') + MORE + MORE);
    expect(await run(input)).toMatchObject({ code: 1, stderr: expect.stringContaining('changed') });
    expect(await query(`SELECT count(*) AS n FROM ${TABLE}`)).toEqual([{ n: 3 }]);
  });

  const pretty = (value) => JSON.stringify(value, undefined, 2).replaceAll('\n', '\r\n');
  test.each([
    ['a pretty array in UTF-16', Buffer.from(`\ufeff${pretty(MESSAGES)}`, 'utf16le')],
    ['pretty objects with a BOM and blank lines', `\ufeff${MESSAGES.map(pretty).join('\r\n\r\n')}`],
  ])('reads %s, from standard input too', async (_, stdin) => {
    const { flags, query } = laptop();
    for (let pass = 0; pass < 2; pass++) await frazil(['run', ...flags, '--input', '-'], { stdin });
    expect(await query(`FROM ${TABLE} ORDER BY message_id`)).toEqual(LANDED);
  });

  test('serves health and metrics, and commits what it has read on SIGTERM', async () => {
    const { flags } = laptop();
    const { child, output, exited } = spawnFrazil([
      'run',
      ...flags,
      '--input',
      '-',
      '--listen',
      '0',
    ]);
    child.stdin.write(SAMPLE);
    await expect.poll(() => output.stderr, { timeout: 60_000 }).toContain('"reading"');
    const { port } = JSON.parse(output.stderr.split('\n')[0]).address;
    const get = (path) => fetch(`http://127.0.0.1:${port}${path}`);
    await expect
      .poll(async () => (await get('/metrics')).text(), { timeout: 60_000 })
      .toContain('frazil_records_read_total 3');
    expect([
      (await get('/healthz')).status,
      (await get('/readyz')).status,
      (await get('/x')).status,
    ]).toEqual([200, 200, 404]);

    child.kill('SIGTERM');
    expect(await exited).toMatchObject({
      code: 0,
      stdout: 'Committed 3 offsets: 2 written, 1 filtered.\n',
    });
  });

  test('clears away the spool of a killed run, but not that of a live one', async () => {
    const { flags } = laptop();
    const env = { TMPDIR: scratchFolder() };
    const start = async () => {
      const started = spawnFrazil(['run', ...flags, '--input', '-'], { env });
      started.child.stdin.write(SAMPLE);
      await expect.poll(() => started.output.stderr, { timeout: 60_000 }).toContain('"reading"');
      return started;
    };
    const [killed, live] = [await start(), await start()];
    expect(readdirSync(env.TMPDIR)).toHaveLength(2);
    killed.child.kill('SIGKILL');
    await killed.exited;

    await frazil(['validate', '-f', CATALOG], { env });
    expect(readdirSync(env.TMPDIR)).toEqual([expect.stringContaining(`-${live.child.pid}-`)]);
    live.child.stdin.end();
    await live.exited;
    expect(readdirSync(env.TMPDIR)).toEqual([]);
  });

  test('stops if the ledger is gone but the table is not', async () => {
    const { write, run, warehouse } = laptop();
    const input = write('in.jsonl', SAMPLE);
    await run(input);
    rmSync(join(warehouse, 'frazil_default/filter_ledger'), { recursive: true });
    expect(await run(input)).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('filter_ledger is missing'),
    });
  });

  test('refuses an edit of a table that would lose a column', async () => {
    const { write, run, warehouse } = laptop();
    const input = write('in.jsonl', SAMPLE);
    await run(input);
    const edited = write(
      'edited.yaml',
      readFileSync(PIPELINE, 'utf8').replace('name: account_id', 'name: account'),
    );
    expect(
      await frazil(['run', '-f', CATALOG, edited, '--warehouse', warehouse, '--input', input]),
    ).toMatchObject({
      code: 2,
      stderr: expect.stringMatching(
        /edited.yaml:\d+:\d+: spec.columns: .*"account_id" is no longer declared/,
      ),
    });
  });
});

test("the docs' checks in SQL pass on a sound ledger, and fail on a damaged one", async () => {
  const { write, run, warehouse } = laptop();
  for (const count of [1, 2]) await run(write('in.jsonl', SAMPLE.repeat(count)));
  const page = readFileSync(join(ROOT, 'docs/guides/audit.md'), 'utf8');
  const checks = [...page.matchAll(/```sql\n--.*\n([^`]*)```/g)].map(([, sql]) => sql);
  const ledger = 'frazil_default.filter_ledger';
  const damaged = `(FROM ${ledger} UNION ALL SELECT * REPLACE (written + 1 AS written) FROM ${ledger})`;
  const hasRows = async (sql) => {
    const { stdout } = await frazil([
      'query',
      '-f',
      CATALOG,
      PIPELINE,
      '--warehouse',
      warehouse,
      '-o',
      'json',
      sql,
    ]);
    return JSON.parse(stdout).length > 0;
  };
  expect(await Promise.all(checks.map(hasRows))).toEqual([false, false, false]);
  expect(await Promise.all(checks.map((sql) => hasRows(sql.replace(ledger, damaged))))).toEqual([
    true,
    true,
    true,
  ]);
});

describe('query', () => {
  test('travels to a snapshot or a time', async () => {
    const { write, run, query } = laptop();
    await run(write('first.jsonl', SAMPLE));
    await run(write('second.jsonl', MORE));
    const [first] = await query(
      `SELECT snapshot_id::VARCHAR AS id, committed_at, summary FROM raw_messages."filtered_messages$snapshots" ORDER BY 2`,
    );
    const count = `SELECT count(*) AS n FROM ${TABLE}`;

    expect(first.summary['frazil.watermark']).toBe('2025-09-11T09:01:03.500Z');
    expect(await query(count)).toEqual([{ n: 3 }]);
    expect(await query('--snapshot', first.id, count)).toEqual([{ n: 2 }]);
    expect(await query('--as-of', first.committed_at, count)).toEqual([{ n: 2 }]);
  });

  test('prints exact JSON, and a table that is safe for a terminal', async () => {
    const sql =
      "SELECT 9007199254740993 AS id, 1.50 AS price, chr(27) || '[2J' AS text, NULL AS none";
    expect((await frazil(['query', '-o', 'json', '-f', CATALOG, sql])).stdout).toBe(
      '[{"id":9007199254740993,"price":1.50,"text":"\\u001b[2J","none":null}]\n',
    );
    expect((await frazil(['query', '-f', CATALOG, sql])).stdout.split('\n')[2]).toBe(
      '9007199254740993   1.50  \\u001b[2J  NULL',
    );
  });

  test.each([
    ['FROM raw_messages.filtred_messages', 1, `did you mean "${TABLE}"`],
    [`FROM ${TABLE}`, 1, 'frazil run creates it'],
    ['FROM filtered_messages', 2, `The tables are ${TABLE}`],
    [`DELETE FROM ${TABLE}`, 2, 'only SELECT'],
    [`FROM read_text('${CATALOG}')`, 2, 'Permission Error'],
  ])('refuses %s', async (sql, code, message) => {
    expect(await laptop().command('query', sql)).toMatchObject({
      code,
      stdout: '',
      stderr: expect.stringContaining(message),
    });
  });
});

describe('audit', () => {
  test('shows dead letters, and exits with 1 when the ledger has a gap', async () => {
    const { write, run, command, warehouse } = laptop();
    await run(write('in.jsonl', `${SAMPLE}{"timestamp": "soon"}\n`));
    expect(await command('audit')).toMatchObject({
      code: 0,
      stdout: expect.stringMatching(/1 +BadValue +.*in.jsonl:0:3 +timestamp[^]*OK: 4 offsets/),
    });

    const metadata = join(warehouse, 'frazil_default/filter_ledger/metadata/v2.metadata.json');
    writeFileSync(
      metadata,
      readFileSync(metadata, 'utf8').replace('\\"offset\\":4', '\\"offset\\":9'),
    );
    expect(await command('audit')).toMatchObject({
      code: 1,
      stdout: expect.stringContaining('offsets 4-8 are in no checkpoint'),
    });
  });
});

describe('validate', () => {
  test('accepts the example', async () => {
    expect(await frazil(['validate', '-f', CATALOG, PIPELINE])).toMatchObject({
      code: 0,
      stdout: 'Valid: 1 catalog, 1 table, 1 pipeline.\n',
    });
  });

  test.each([
    ['startFrom', 'startForm', /bad.yaml:27:\d+: .*startForm.*did you mean "startFrom"/],
    ['lower(', 'lowr(', /bad.yaml:31:\d+: spec.transform.filter: .*lowr/],
  ])('places a mistake in %s', async (right, wrong, message) => {
    const bad = laptop().write('bad.yaml', readFileSync(PIPELINE, 'utf8').replace(right, wrong));
    expect(await frazil(['validate', '-f', CATALOG, bad])).toMatchObject({
      code: 2,
      stderr: expect.stringMatching(message),
    });
  });
});

test.each([
  [['run'], "'-f, --file <path...>' not specified"],
  [['audti'], 'Did you mean audit'],
  [['validate', '-f', '-'], 'the files hold no IcebergCatalog'],
  [['run', '-f', CATALOG], 'no StreamingPipeline'],
  [['run', '-f', CATALOG, PIPELINE, '--listen', 'x'], 'PORT or HOST:PORT'],
])('bad usage exits with 2: %j', async (args, message) => {
  expect(await frazil(args)).toMatchObject({ code: 2, stderr: expect.stringContaining(message) });
});

test('the version is the package’s', async () => {
  const { version } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
  expect((await frazil(['--version'])).stdout).toBe(`${version}\n`);
});
