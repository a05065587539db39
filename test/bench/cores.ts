/** `npm run bench -- --cores`: a file into a folder on one core and on two, which no server shares. */
import { createWriteStream } from 'node:fs';
import { rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { pipeline as pipe } from 'node:stream/promises';
import { messages } from '../../examples/generator/messages.ts';
import { scratchFolder } from '../lab/support/process.ts';
import { builtCli, frazil } from '../support/built-cli.ts';
import { catalog, pipeline, sink, table, toYaml } from '../support/specs.ts';
import { ROWS as USUAL_ROWS } from './cases.ts';
import { measure, medians, RUNS } from './measure.ts';
import { spreadOf } from './ratios.ts';
import { printTable, printTargets } from './report.ts';
import { COLUMNS } from './stage.ts';

/** So many that starting, which takes one core, counts for little. */
const ROWS = 4 * USUAL_ROWS;
const CPU_LISTS = ['0', '0,1'];
/** Small enough that the file is many checkpoints, each written while the next is read. */
const checkpoint = { maxSpoolSize: '64Mi' };

const folder = await scratchFolder('cores');
const [warehouse, spec, input] = ['lake', 'spec.yaml', 'input.jsonl'].map((name) =>
  join(folder.path, name),
);

function* lines() {
  for (const message of messages(ROWS)) yield `${JSON.stringify(message)}\n`;
}

async function land(cpus: string) {
  await rm(warehouse, { recursive: true, force: true });
  const run = [builtCli(), 'run', '-f', spec, '--input', input];
  const cost = await measure(run, ['taskset', '--cpu-list', cpus]);
  const count = ['query', '-f', spec, '-o', 'json', 'SELECT count(*) AS n FROM db.t'];
  const [{ n }] = JSON.parse((await frazil(count)).stdout);
  if (n !== ROWS) throw new Error(`${n} of ${ROWS} rows landed`);
  return cost;
}

try {
  const lake = [catalog({ type: 'hadoop', warehouse }), table('t', COLUMNS)];
  await writeFile(spec, toYaml([...lake, pipeline({ sinks: [sink('t')], checkpoint })]));
  await pipe(lines(), createWriteStream(input));
  const rounds = [];
  while (rounds.length < RUNS) rounds.push([await land(CPU_LISTS[0]), await land(CPU_LISTS[1])]);

  printTable(
    ['Cores', 'Rows per second', 'Cores busy', 'Peak MiB'],
    CPU_LISTS.map((_, at) => {
      const { cpuSeconds, wallSeconds, peakMiB } = medians(rounds.map((round) => round[at]));
      return [at + 1, ROWS / wallSeconds, cpuSeconds / wallSeconds, peakMiB];
    }),
  );
  const { ratio, least, most } = spreadOf(rounds.map(([a, b]) => a.wallSeconds / b.wallSeconds));
  const what = `Rows per second on two cores, against one (${least.toFixed(2)} to ${most.toFixed(2)})`;
  printTargets([{ what, figure: ratio, least: 1.6 }]);
} finally {
  await folder.remove();
}
