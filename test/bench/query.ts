/** `npm run bench -- --query`: what `frazil query` costs on a table of 100 days, on S3. */
import { createWriteStream } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { pipeline as pipe } from 'node:stream/promises';
import { messages } from '../../examples/generator/messages.ts';
import { startS3 } from '../lab/s3.ts';
import { scratchFolder } from '../lab/support/process.ts';
import { builtCli, frazil } from '../support/built-cli.ts';
import { folderOnS3 } from '../support/lake.ts';
import { pipeline, sink, table, toYaml } from '../support/specs.ts';
import { inTurns, measure } from './measure.ts';
import { printTable, printTargets } from './report.ts';
import { COLUMNS } from './stage.ts';

const [DAYS, ROWS_A_DAY, DAY] = [100, 20_000, '2026-02-20'];
const ON_THE_DAY = `timestamp::DATE = '${DAY}'`;

function* lines() {
  let at = 0;
  for (const message of messages(DAYS * ROWS_A_DAY)) {
    const timestamp = new Date(Date.UTC(2026, 0, 1) + (at++ * 86_400_000) / ROWS_A_DAY);
    yield `${JSON.stringify({ ...message, timestamp })}\n`;
  }
}

const [s3, folder] = await Promise.all([startS3(), scratchFolder('bench')]);
try {
  const [spec, input] = ['spec.yaml', 'input.jsonl'].map((name) => join(folder.path, name));
  const tables = ['days', 'day'].map((name) =>
    table(name, COLUMNS, { partitionBy: ['day(timestamp)'] }),
  );
  // About a commit for each day.
  const checkpoint = { maxSpoolSize: '3Mi' };
  const sinks = [sink('days'), sink('day', { when: ON_THE_DAY })];
  await writeFile(
    spec,
    toYaml([...(await folderOnS3(s3)), ...tables, pipeline({ sinks, checkpoint })]),
  );
  await pipe(lines(), createWriteStream(input));
  await measure([builtCli(), 'run', '-f', spec, '--input', input]);

  const ofDay = (name) =>
    `SELECT count(*) AS n, max(message_body) FROM db.${name} WHERE ${ON_THE_DAY}`;
  for (const name of ['days', 'day']) {
    const { stdout, stderr } = await frazil(['query', '-f', spec, '-o', 'json', ofDay(name)]);
    if (!stdout.includes(`"n":${ROWS_A_DAY},`)) throw new Error(`${name} gave ${stdout}${stderr}`);
  }
  const queries = {
    'One day, in a table of that day': [ofDay('day')],
    'One day, in a table of 100': [ofDay('days')],
    'The same of all 100': ['SELECT count(*), max(message_body) FROM db.days'],
    'Every row, as CSV': ['-o', 'csv', 'FROM db.days'],
    "Every row sorted, in a pod's memory": [
      '--memory',
      '128Mi',
      '-o',
      'csv',
      'FROM db.days ORDER BY message_id',
    ],
  };
  const costs = await inTurns(
    Object.entries(queries).map(([name, args]) => [
      name,
      () => measure([builtCli(), 'query', '-f', spec, '-o', 'table', ...args]),
    ]),
  );
  printTable(
    ['Query', 'CPU seconds', 'Seconds', 'Peak MiB'],
    Object.keys(queries).map((name, at) => [name, ...Object.values(costs[at])]),
  );
  const [alone, among] = costs;
  printTargets(
    ['cpuSeconds', 'wallSeconds'].map((key) => ({
      what: `One day of 100, against that day alone: ${key === 'cpuSeconds' ? 'CPU' : 'time'}`,
      figure: among[key] / alone[key],
      most: 2,
    })),
  );
} finally {
  await Promise.all([s3.stop(), folder.remove()]);
}
