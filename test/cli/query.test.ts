import { once } from 'node:events';
import { join } from 'node:path';
import { parse } from 'csv-parse/sync';
import { expect, test } from 'vitest';
import { frazil, ROOT, spawnFrazil } from '../support/built-cli.ts';

const QUERY = ['query', '-f', join(ROOT, 'examples/catalog.yaml')];

test('CSV keeps text as text in a spreadsheet, and numbers as numbers', async () => {
  const risky = ['=1+1', ' +1', '-2', '@SUM(A1)', '\tx', "'a", '007', '1e5', '3-4', 'TRUE', '#N/A'];
  const safe = ['a,"b"\r\nc', '', 'é 1', '7 dwarfs'];
  const texts = [...risky, ...safe].map((text) => `'${text.replaceAll("'", "''")}'`);
  const sql = `SELECT unnest([${texts}]) AS "=name", -1.50 AS n, NULL AS none, DATE '2026-01-02' AS d, [1] AS list`;
  const { stdout } = await frazil([...QUERY, '-o', 'csv', sql]);
  expect(stdout).toContain('\r\n"",-1.50,,"2026-01-02","[1]"\r\n');
  expect(parse(stdout).map(([first]) => first)).toEqual([
    ...['=name', ...risky].map((text) => `'${text}`),
    ...safe,
  ]);
});

test('rows come before the query has ended, and it ends when its reader leaves', async () => {
  const { child, exited } = spawnFrazil([...QUERY, '-o', 'csv', 'FROM range(1000000000000)']);
  await once(child.stdout, 'data');
  child.stdout.destroy();
  expect(await exited).toMatchObject({ code: 0, stderr: '' });
});

test('a query that fails after some rows says why, and does not close its JSON', async () => {
  const sql = "SELECT if(range = 400000, 'late', '1')::INTEGER AS n FROM range(500000)";
  const { code, stdout, stderr } = await frazil([...QUERY, '-o', 'json', sql]);
  expect([code, stdout.slice(0, 8), stdout.at(-1)]).toEqual([2, '[{"n":1}', '}']);
  expect(stderr).toContain("Could not convert string 'late'");
});

test('a query that outgrows its memory names the flag', async () => {
  const sql = 'SELECT len(list(range::VARCHAR)) FROM range(20000000)';
  expect(await frazil([...QUERY, '--memory', '64Mi', sql])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('raise --memory'),
  });
});
