/** `npm run bench:scale`: how cost follows partitions, writers and snapshots. */
import { execFileSync } from 'node:child_process';
import { messages } from '../../examples/generator/messages.ts';
import { connectCatalog } from '../../iceberg/catalog/connect.ts';
import { ensureTable } from '../../iceberg/catalog/ensure.ts';
import { appendFiles } from '../../iceberg/table/actions.ts';
import { definition, sampleFile } from '../iceberg/table/samples.ts';
import { benchCommits } from './commits.ts';
import { printTable, printTargets } from './report.ts';
import { setStage, type Stage } from './stage.ts';

const ROWS = 2_000_000;
const COMMITS = 160;
const WRITERS = 16;
const SNAPSHOTS = 5000;

/** Each writer has a client of its own, and commits as fast as it can. */
async function race(stage: Stage, writers: number, name = `writers${writers}`) {
  const { endpoint, region, accessKeyId, secretAccessKey } = stage.s3;
  const s3 = { endpoint, region, credentials: { accessKeyId, secretAccessKey } };
  const connect = () => connectCatalog({ type: 'rest', uri: stage.rest.uri, s3 });
  const catalogs = await Promise.all(Array.from({ length: writers }, connect));
  const identifier = { namespace: ['db'], name };
  await ensureTable(catalogs[0], identifier, definition({}));
  const started = performance.now();
  let next = 0;
  await Promise.all(
    catalogs.map(async (catalog) => {
      for (let id; (id = next++) < COMMITS;) {
        const table = await catalog.loadTable(identifier);
        await appendFiles(catalog, table, { files: [sampleFile(table, id)] });
      }
      await catalog.close();
    }),
  );
  const seconds = (performance.now() - started) / 1000;
  const { length } = await stage.java.planFiles(`db.${name}`);
  if (length !== COMMITS) throw new Error(`${length} of ${COMMITS} files were committed`);
  return COMMITS / seconds;
}

async function measureOn(stage: Stage) {
  const few = await stage.land(await stage.fill('few', messages(ROWS)));
  const many = await stage.land(await stage.fill('many', messages(ROWS), 1000));
  await race(stage, 1, 'warm_up');
  return { few, many, alone: await race(stage, 1), together: await race(stage, WRITERS) };
}

const stage = await setStage();
const { few, many, alone, together } = await measureOn(stage).finally(stage.stop);
// Or the first commits would wait for the topics to reach the disk.
execFileSync('sync');
const commits = await benchCommits(SNAPSHOTS, {
  'write.metadata.delete-after-commit.enabled': 'true',
});
printTable(
  ['Measure', 'Small', 'Large'],
  [
    [`CPU seconds for ${ROWS} rows in 4 and 1,000 partitions`, few.cpuSeconds, many.cpuSeconds],
    ['Peak MiB for them', few.peakMiB, many.peakMiB],
    [`Commits a second to one table, by 1 and ${WRITERS} writers`, alone, together],
    [`Milliseconds for commit 20 and commit ${SNAPSHOTS}`, commits.earlyMs, commits.lateMs],
    ['KiB of metadata', '', commits.metadataBytes / 1024],
  ],
);
printTargets([
  {
    what: 'CPU time with 250 times the partitions',
    figure: many.cpuSeconds / few.cpuSeconds,
    most: 2,
  },
  {
    what: `Time of a commit among ${WRITERS} writers, against alone`,
    figure: alone / together,
    most: WRITERS,
  },
]);
