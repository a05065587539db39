/** `npm run bench -- --scans`: what deletes by position save a reader. */
import { once } from 'node:events';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { startSpark } from '../lab/spark.ts';
import { scratchFolder } from '../lab/support/process.ts';
import { spawnFrazil } from '../support/built-cli.ts';
import { randomFrom } from '../support/random.ts';
import { catalog, pipeline, table, toYaml } from '../support/specs.ts';
import { KEYED_COLUMNS as COLUMNS, rowAt, upserts } from './changes.ts';
import { inTurns } from './measure.ts';
import { printTable, printTargets } from './report.ts';

const SCAN = { checkpoints: 100, rows: 10_000, keys: 500_000 };

/** Lands the same checkpoints in three tables, and times Spark's scan of each. */
async function measureScans() {
  const folder = await scratchFolder('scans');
  const [warehouse, file] = ['warehouse', 'spec.yaml'].map((name) => join(folder.path, name));
  const kinds = { equality: [2, 'Equality'], positions: [2, 'Position'], vectors: [3, 'Position'] };
  const tables = Object.entries(kinds).map(([name, [formatVersion]]) =>
    table(name, COLUMNS, { primaryKey: ['id'], formatVersion }),
  );
  const sinks = Object.entries(kinds).flatMap(([name, [, deletes]]) => upserts(name, { deletes }));
  await writeFile(
    file,
    toYaml([
      catalog({ type: 'hadoop', warehouse }),
      ...tables,
      pipeline({ sinks, checkpoint: { interval: '1ms', minPause: '200ms' } }),
    ]),
  );
  const pod = spawnFrazil(['run', '-f', file, '--input', '-']);
  const [random, lines, model] = [randomFrom(1), createInterface(pod.child.stderr), new Map()];
  let landed = 0;
  lines.on(
    'line',
    (line) => (landed += line.includes('checkpoint committed') ? JSON.parse(line).written : 0),
  );
  for (let sent = 0; sent < SCAN.checkpoints * SCAN.rows;) {
    const rows = Array.from({ length: SCAN.rows }, () => rowAt(random.below(SCAN.keys), sent++));
    for (const { id, n } of rows) model.set(id, n);
    pod.child.stdin.write(rows.map((row) => `${JSON.stringify(row)}\n`).join(''));
    while (landed < sent) await once(lines, 'line');
  }
  pod.child.stdin.end();
  await pod.exited;

  const spark = await startSpark({ type: 'hadoop', warehouse: `file://${warehouse}` });
  const total = [...model.values()].reduce((sum, n) => sum + n, 0);
  const scan = async (name) => {
    const started = performance.now();
    const [found] = await spark.sql(
      `SELECT count(*) AS count, sum(n) AS total, max(body) FROM db.${name}`,
    );
    if (found.count !== model.size || found.total !== total)
      throw new Error(`${name} holds ${JSON.stringify(found)}`);
    return { seconds: (performance.now() - started) / 1000 };
  };
  try {
    await scan('positions');
    const [{ snapshots }] = await spark.sql(
      'SELECT count(*) AS snapshots FROM db.vectors.snapshots',
    );
    const times = await inTurns(Object.keys(kinds).map((name) => [name, () => scan(name)]));
    return [snapshots, ...times.map(({ seconds }) => seconds)];
  } finally {
    await spark.stop();
    await folder.remove();
  }
}

const [snapshots, equality, positions, vectors] = await measureScans();
printTable(
  [`Spark's scan after ${snapshots} checkpoints`, 'Seconds'],
  [
    ['Equality deletes', equality],
    ['Position deletes', positions],
    ['Deletion vectors', vectors],
  ],
);
printTargets([
  {
    what: "Spark's time with position deletes, against equality",
    figure: positions / equality,
    most: 1,
  },
  {
    what: "Spark's time with deletion vectors, against equality",
    figure: vectors / equality,
    most: 1,
  },
]);
