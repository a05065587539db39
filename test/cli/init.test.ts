import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { parseAllDocuments } from 'yaml';
import { frazil } from '../support/built-cli.ts';
import { jsonLines, scratchFolder } from '../support/workspace.ts';

const RECORDS = [
  {
    id: 1,
    at: '2025-09-11T09:01:11.318522Z',
    day: '2025-09-11',
    on: true,
    price: 1,
    note: null,
    mixed: 1,
    'a b': { 'x-y': ['2025-01-01'] },
  },
  {
    id: 2,
    at: '2025-09-12 10:00:00+02:00',
    price: 2.5,
    mixed: 'x',
    items: [{ sku: 'a' }],
    code: '20250911',
  },
  '{"id": 3',
];

test('init prints resources that land the sample as they stand', async () => {
  const cwd = scratchFolder();
  writeFileSync(join(cwd, 'My Orders.v2.jsonl'), jsonLines(RECORDS));
  const input = ['--input', 'My Orders.v2.jsonl'];
  const { stdout, stderr } = await frazil(['init', ...input], { cwd });
  expect(stderr).toMatch(/^Inferred 10 columns from 2 records\. 1 other would be/);
  const { spec } = parseAllDocuments(stdout, { version: '1.1' })[1].toJS();
  expect(Object.fromEntries(spec.columns.map(({ name, type }) => [name, type]))).toMatchObject({
    ...{ id: 'long', at: 'timestamptz', day: 'date', on: 'boolean', price: 'double' },
    ...{ note: 'string', mixed: 'string', code: 'string', items: 'list<struct<sku: string>>' },
    'a b': expect.stringContaining('list<date>'),
  });
  expect(spec.partitionBy).toEqual(['day(at)']);

  writeFileSync(join(cwd, 'p.yaml'), stdout);
  expect((await frazil(['run', '-f', 'p.yaml', ...input], { cwd })).stdout).toContain(
    '2 written, 1 dead-lettered',
  );
  const listed = await frazil(['dead-letters', 'list', '-f', 'p.yaml', '--values'], { cwd });
  expect(listed.stdout).toMatch(/Malformed .* \{"id": 3\n1 dead letter to replay/);
});

test.each([
  [[], '', 2, 'needs --input'],
  [['--input', '-'], '', 1, 'no record with a field'],
  [['--input', '-'], '1\n2\n', 1, 'JSON object'],
  [['--bootstrap-servers', 'nowhere', '--topic', 't'], '', 2, 'must be one host and port'],
])('init %j says what is wrong', async (args, stdin, code, words) => {
  expect(await frazil(['init', ...args], { stdin })).toMatchObject({
    code,
    stdout: '',
    stderr: expect.stringContaining(words),
  });
});
