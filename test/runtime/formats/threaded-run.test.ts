import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { frazil } from '../../support/built-cli.ts';
import { catalog, pipeline, sink, table, toYaml } from '../../support/specs.ts';
import { scratchFolder } from '../../support/workspace.ts';

const ROWS = 200_000;
const isBad = (id) => id % 50_000 === 777;

/** Tells the process that it has four cores, and has it say how many threads it starts. */
const FOUR_CORES = `import os from 'node:os';
import { syncBuiltinESMExports } from 'node:module';
os.availableParallelism = () => 4;
syncBuiltinESMExports();
process.on('worker', () => console.error('a thread has started'));`;

test('a run on four cores lands every row once, keeps the bad ones, and exits', async () => {
  const folder = scratchFolder();
  const [spec, input] = ['spec.yaml', 'input.jsonl'].map((name) => join(folder, name));
  const lake = [
    catalog({ type: 'hadoop', warehouse: join(folder, 'lake') }),
    table('t', { id: 'long', text: 'string' }),
  ];
  writeFileSync(spec, toYaml([...lake, pipeline({ sinks: [sink('t')] })]));
  const ids = [...Array(ROWS).keys()];
  const lineOf = (id) => `${JSON.stringify({ id: isBad(id) ? 'x' : id, text: `row ${id}` })}\n`;
  writeFileSync(input, ids.map(lineOf).join(''));

  const NODE_OPTIONS = `--import data:text/javascript,${encodeURIComponent(FOUR_CORES)}`;
  const run = await frazil(['run', '-f', spec, '--input', input], { env: { NODE_OPTIONS } });
  expect(run.code).toBe(0);
  expect(run.stderr.match(/a thread has started/g)).toHaveLength(3);
  expect(run.stdout + run.stderr).toContain('199,996 written, 4 dead');

  const sql = "SELECT count(*) AS rows, sum(id)::BIGINT AS ids FROM db.t WHERE text = 'row ' || id";
  const { stdout } = await frazil(['query', '-f', spec, '-o', 'json', sql]);
  const good = ids.filter((id) => !isBad(id));
  expect(JSON.parse(stdout)).toEqual([{ rows: good.length, ids: good.reduce((a, b) => a + b) }]);
});
