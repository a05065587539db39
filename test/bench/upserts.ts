/** `npm run bench -- --upserts`: what deletes by position cost in a large table. */
import { createInterface } from 'node:readline';
import { loadResources } from '../../crds/load.ts';
import { writeDataFiles } from '../../iceberg/parquet/writer.ts';
import { headOf } from '../../iceberg/spec/metadata.ts';
import { appendFiles } from '../../iceberg/table/actions.ts';
import { Catalogs } from '../../runtime/config/catalogs.ts';
import { openDeclaredTable } from '../../runtime/sinks/iceberg/declared-table.ts';
import { WORKING_SETTINGS } from '../../runtime/transform/engine/allowance.ts';
import { Engine } from '../../runtime/transform/engine/engine.ts';
import { spawnFrazil } from '../support/built-cli.ts';
import { randomFrom } from '../support/random.ts';
import { table } from '../support/specs.ts';
import { KEYED_COLUMNS as COLUMNS, rowAt, upserts } from './changes.ts';
import { usageOf } from './measure.ts';
import { printTable, printTargets } from './report.ts';
import { BATCH, PARTITIONS, setStage, type Stage } from './stage.ts';

const LARGE = Number(process.env.FRAZIL_BENCH_ROWS ?? 100_000_000);
const ROWS_PER_FILE = LARGE / 20;
const KEYS = 100_000;
const CHECKPOINTS = 20;
/** About what `KEYS` records take there. */
const SPOOL_BYTES = KEYS * 78;
const POD_MIB = 1024;
const TIMEOUT_SECONDS = 600;

let pipelines = 0;

/** Every file spans all the keys, so no bounds rule one out. */
async function fillTable(stage: Stage, rows: number, formatVersion: number) {
  const name = `t${rows}v${formatVersion}`;
  const declared = table(name, COLUMNS, { primaryKey: ['id'], formatVersion });
  const resources = await loadResources([
    await stage.specify(name, name, { sinks: upserts(name) }, declared),
  ]);
  const [catalogs, engine] = [new Catalogs(resources), await Engine.open(WORKING_SETTINGS)];
  const lake = await catalogs.open('default', 'lake');
  let loaded = await openDeclaredTable(lake, resources, resources.tables[0]);
  const count = rows / ROWS_PER_FILE;
  for (let file = 0; file < count; file++) {
    const query = `SELECT id, 0::BIGINT AS n, md5(id::VARCHAR) AS body FROM range(${file}, ${rows}, ${count}) AS t(id)`;
    const files = await engine.use((connection) =>
      writeDataFiles({ connection, table: loaded, query, scratchDirectory: engine.directory }),
    );
    ({ table: loaded } = await appendFiles(lake, loaded, { files }));
  }
  await engine.close();

  /** A new pod, with a backlog of random keys. Each is in one Kafka partition. */
  async function run() {
    const topic = `keys${++pipelines}`;
    const random = randomFrom(pipelines);
    const keyAt = (n: number) =>
      PARTITIONS * random.below(rows / PARTITIONS) + (Math.floor(n / BATCH) % PARTITIONS);
    await stage.fill(
      topic,
      Array.from({ length: CHECKPOINTS * KEYS }, (_, n) => rowAt(keyAt(n), n)),
    );
    const spec = {
      sinks: upserts(name),
      checkpoint: { interval: '1h', maxSpoolSize: String(SPOOL_BYTES) },
    };
    const started = performance.now();
    const pod = spawnFrazil([
      'run',
      '-f',
      await stage.specify(topic, topic, spec, declared),
      '--until-caught-up',
    ]);
    const commits = [];
    createInterface(pod.child.stderr).on('line', (line) => {
      if (!line.includes('checkpoint committed') || commits.length === CHECKPOINTS - 3) return;
      commits.push({
        ...usageOf(pod.child.pid),
        keys: JSON.parse(line).written,
        at: performance.now(),
      });
    });
    const { code, stderr } = await pod.exited;
    if (code !== 0) throw new Error(stderr);
    const { summary } = headOf((await lake.loadTable(loaded.identifier)).metadata);
    const live = summary['total-records'] - summary['total-position-deletes'];
    if (live !== rows) throw new Error(`${rows} rows became ${live}`);
    const [first, ...warm] = commits;
    const keys = warm.reduce((sum, each) => sum + each.keys, 0);
    return {
      keys: keys / warm.length,
      cpuSeconds: (KEYS * (warm.at(-1).cpuSeconds - first.cpuSeconds)) / keys,
      firstSeconds: (first.at - started) / 1000,
      peakMiB: warm.at(-1).peakMiB,
    };
  }
  return { run, close: () => stage.drop(name).then(() => catalogs.close()) };
}

async function measureLookUps() {
  const stage = await setStage();
  const results = [];
  try {
    for (const formatVersion of [2, 3]) {
      const tables = [
        await fillTable(stage, LARGE / 10, formatVersion),
        await fillTable(stage, LARGE, formatVersion),
      ];
      const [small, large] = [await tables[0].run(), await tables[1].run()];
      results.push({ formatVersion, small, large });
      for (const { close } of tables) await close();
    }
    return results;
  } finally {
    await stage.stop();
  }
}

const lookUps = await measureLookUps();
printTable(
  [
    'Table',
    'Keys a checkpoint',
    `CPU seconds for ${KEYS} keys`,
    'Seconds to the first checkpoint',
    'Peak MiB',
  ],
  lookUps.flatMap(({ formatVersion, small, large }) => [
    [`v${formatVersion}, ${LARGE / 10} rows`, ...Object.values(small)],
    [`v${formatVersion}, ${LARGE} rows`, ...Object.values(large)],
  ]),
);
printTargets(
  lookUps.flatMap(({ formatVersion: version, small, large }) => [
    {
      what: `v${version}: CPU time at ten times the rows`,
      figure: large.cpuSeconds / small.cpuSeconds,
      most: 2,
    },
    { what: `v${version}: peak MiB`, figure: large.peakMiB, most: POD_MIB },
    {
      what: `v${version}: seconds to a new pod's first checkpoint`,
      figure: large.firstSeconds,
      most: TIMEOUT_SECONDS,
    },
  ]),
);
