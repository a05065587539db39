/** `npm run bench -- --month`: what a commit costs after a month of hourly maintenance, by a clock that is moved on. */
import { copyFile, mkdir } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { parseResources } from '../../crds/load.ts';
import { tableDefinition, tableIdentifier } from '../../crds/table-definition.ts';
import { connectCatalog } from '../../iceberg/catalog/connect.ts';
import { ensureTable } from '../../iceberg/catalog/ensure.ts';
import { writeDataFiles } from '../../iceberg/parquet/writer.ts';
import { headOf } from '../../iceberg/spec/metadata.ts';
import { appendFiles } from '../../iceberg/table/actions.ts';
import { maintain } from '../../runtime/tools/maintain/maintain.ts';
import { WORKING_SETTINGS } from '../../runtime/transform/engine/allowance.ts';
import { Engine } from '../../runtime/transform/engine/engine.ts';
import { scratchFolder } from '../lab/support/process.ts';
import { catalog as catalogOf, table as tableOf, toYaml } from '../support/specs.ts';
import { median } from './ratios.ts';
import { printTable, printTargets } from './report.ts';

const HOUR_MS = 3_600_000;
const [EARLY_HOURS, MONTH_HOURS] = [3, 720];
/** At the default interval. */
const COMMITS_AN_HOUR = 120;
/** Maintenance leaves as much of these as of 120, so only the last hours need them all. */
const COMMITS_IN_A_SKIPPED_HOUR = 2;
const ROWS = 10;

const folder = await scratchFolder('month');
const place = { type: 'hadoop', warehouse: join(folder.path, 'lake') } as const;
const layout = { partitionBy: ['day(at)'], maintenance: { expireSnapshotsOlderThan: '2h' } };
const tables = ['young', 'old'].map((name) =>
  tableOf(name, { id: 'long', at: 'timestamptz' }, layout),
);
const resources = parseResources([{ file: 'spec', text: toYaml([catalogOf(place), ...tables]) }]);
const [catalog, engine] = await Promise.all([connectCatalog(place), Engine.open(WORKING_SETTINGS)]);

let now = Date.now();
Date.now = () => now;

async function writerOf(resource) {
  let table = await ensureTable(catalog, tableIdentifier(resource), tableDefinition(resource));
  let [commits, sample] = [0, undefined];
  return {
    /** Gives the milliseconds that it took. */
    async commit(): Promise<number> {
      const query = `SELECT range AS id, to_timestamp(${now / 1000}) AS "at" FROM range(${ROWS})`;
      if (!sample) {
        const request = { table, query, scratchDirectory: engine.directory };
        [sample] = await engine.use((connection) => writeDataFiles({ ...request, connection }));
      }
      const path = sample.path.replace(/\.parquet$/, `-${commits++}.parquet`);
      const [from, to] = [sample.path, path].map((each) => each.replace(/^file:(\/\/)?/, ''));
      await mkdir(dirname(to), { recursive: true });
      await copyFile(from, to);
      const start = performance.now();
      ({ table } = await appendFiles(catalog, table, { files: [{ ...sample, path }] }));
      return performance.now() - start;
    },
    async maintain(): Promise<void> {
      for await (const { errors } of maintain({ resources, tables: [resource], pipelines: [] }))
        if (errors.length > 0) throw new Error(errors.join());
      [table, sample] = [await catalog.loadTable(table.identifier), undefined];
      const rows = Number(headOf(table.metadata).summary['total-records']);
      if (rows !== commits * ROWS) throw new Error(`${commits} commits left ${rows} rows`);
    },
    facts: async () => [
      table.metadata.snapshots.length,
      Number(headOf(table.metadata).summary['total-data-files']),
      (await table.storage.read(table.metadataLocation)).length / 1024,
    ],
  };
}

/** The writers commit in turns. Gives the times of each. */
async function passHour(writers, commits: number): Promise<number[][]> {
  const times = writers.map(() => []);
  for (let count = 0; count < commits; count++, now += HOUR_MS / commits)
    for (const [index, writer] of writers.entries()) times[index].push(await writer.commit());
  for (const writer of writers) await writer.maintain();
  return times;
}

try {
  const old = await writerOf(resources.tables[1]);
  for (let hour = EARLY_HOURS; hour < MONTH_HOURS; hour++)
    await passHour([old], COMMITS_IN_A_SKIPPED_HOUR);
  const writers = [await writerOf(resources.tables[0]), old];
  for (let hour = 0; hour < EARLY_HOURS; hour++) await passHour(writers, COMMITS_AN_HOUR);
  const times = await passHour(writers, COMMITS_AN_HOUR);
  const means = times.map((each) => each.reduce((sum, time) => sum + time) / each.length);
  printTable(
    ['A commit after', 'Mean ms', 'Median ms', 'Snapshots', 'Data files', 'KiB of metadata'],
    await Promise.all(
      ['three hours', 'a month'].map(async (age, at) => [
        ...[age, means[at], median(times[at])],
        ...(await writers[at].facts()),
      ]),
    ),
  );
  printTargets([
    { what: 'A commit after a month, against three hours', figure: means[1] / means[0], most: 1.5 },
  ]);
} finally {
  await engine.close();
  await folder.remove();
}
