/** `npm run promises:record`: has the release write the fixtures that are missing. */
import { computed, pipeline, sink, table } from '../../support/specs.ts';
import { RELEASE } from '../release.ts';
import { releasedBuild } from '../support/build.ts';
import { canal } from '../support/canal.ts';
import { withLake } from '../support/lake.ts';
import { fixtureNames, saveFixture } from './fixture.ts';
import { Recorder } from './recorder.ts';

const EVENT = { id: 'int!', name: 'string', at: 'timestamptz' };
const event = (id, name, time) => ({ id, name, at: `2025-09-11T${time}:00Z` });
const into = (name, options) => sink(name, { iceberg: { tableRef: { name }, ...options } });

function deduplicating(keep) {
  return async (release: Recorder) => {
    const transform = { deduplicate: { key: ['id'], window: '1h', keep } };
    release.resources = [
      table('events', EVENT),
      pipeline({ eventTime: { column: 'at' }, transform, sinks: [sink('events')] }),
    ];
    await release.ingest(event(1, 'a', '09:00'), event(2, 'b', '09:01'), event(1, 'c', '09:02'));
    await release.ingest(event(3, 'd', '09:03'));
  };
}

function appendingAndUpserting(formatVersion) {
  return async (release: Recorder) => {
    const columns = { ...EVENT, price: 'decimal(9,2)', tags: 'list<string>' };
    const layout = { formatVersion, partitionBy: ['hour(at)'] };
    const keyed = { formatVersion, primaryKey: ['id'] };
    release.resources = [
      table('appended', columns, layout),
      table('upserted', EVENT, keyed),
      table('versioned', EVENT, keyed),
      pipeline({
        sinks: [
          sink('appended'),
          into('upserted', { mode: 'upsert' }),
          into('versioned', { mode: 'upsert', versionColumn: 'at' }),
        ],
      }),
    ];
    await release.ingest(
      { ...event(1, 'a', '09:00'), price: 1.25, tags: ['x', 'é'] },
      event(2, 'b', '09:01'),
    );
    await release.ingest(event(2, 'c', '10:00'), event(3, 'd', '09:02'));
    await release.frazil('maintain');
    // This one's equality deletes stay.
    await release.ingest(event(3, 'e', '10:01'));
  };
}

const HISTORIES: Record<string, (release: Recorder) => Promise<void>> = {
  'tables-v2': appendingAndUpserting(2),
  'tables-v3': appendingAndUpserting(3),
  'keys-first': deduplicating('first'),
  'keys-last': deduplicating('last'),

  async 'dynamic-tables'(release) {
    const dynamic = { catalogRef: { name: 'lake' }, namespace: '${database}', table: '${table}' };
    const sinks = [{ name: 'mirror', iceberg: { dynamic, mode: 'upsert' } }];
    release.resources = [pipeline({ source: { format: 'canal-json' }, sinks })];
    const item = { id: 'int', name: 'varchar(9)' };
    await release.ingest(
      canal('INSERT', 'items', item, { id: '1', name: 'a' }),
      canal('INSERT', 'items', item, { id: '2', name: 'b' }),
      canal(
        'INSERT',
        'orders',
        { id: 'bigint', total: 'decimal(9,2)' },
        { id: '1', total: '9.50' },
      ),
    );
    await release.ingest(
      canal('UPDATE', 'items', { ...item, size: 'int' }, { id: '2', name: 'c', size: '7' }),
    );
  },

  async 'folded-ledger'(release) {
    const spec = {
      transform: { filter: "name <> 'skip'" },
      sinks: [sink('events')],
      checkpoint: { offsetIndexPath: 's3://fixtures/index' },
    };
    release.resources = [table('events', EVENT), pipeline(spec)];
    await release.ingest(event(1, 'a', '09:00'));
    // It stays in the spec, so a build that forgot having applied it would read everything again.
    const replay = { id: 'again', from: 'earliest' };
    release.resources = [table('events', EVENT), pipeline({ ...spec, source: { replay } })];
    await release.ingest(event(2, 'skip', '09:01'));
    await release.ingest(event(3, 'b', '09:02'));
    await release.ingest(event(4, 'c', '09:03'));
    release.passDays(10);
    await release.ingest(event(5, 'd', '09:04'));
    await release.frazil('maintain');
  },

  async 'dead-letters'(release) {
    const taking = (expression) => [
      table('events', { id: 'int!', size: 'int' }),
      pipeline({
        source: { columns: [{ name: 'text', type: 'string' }] },
        transform: { columns: computed({ size: expression }) },
        sinks: [sink('events')],
      }),
    ];
    release.resources = taking('text::INTEGER');
    await release.ingest({ id: 1, text: '1' }, { id: 2, text: '2kg' });
    release.resources = taking("replace(text, 'kg', '')::INTEGER");
    await release.frazil('dead-letters', 'replay');
    await release.ingest({ id: 3, text: '3lb' }, '{"id":');
  },

  async 'unpublished-tables'(release) {
    release.resources = [
      table('ahead', EVENT),
      table('behind', EVENT, { partitionBy: ['day(at)'] }),
      table('upserted', EVENT, { primaryKey: ['id'], formatVersion: 3 }),
      pipeline({ sinks: [sink('ahead'), sink('behind'), into('upserted', { mode: 'upsert' })] }),
    ];
    await release.ingest(event(1, 'a', '09:00'), 'broken');
    await release.crash(
      {
        published: /ahead\/metadata\/version-hint/,
        held: /(behind|upserted|dead_letters)\/metadata\/v\d+\.metadata/,
      },
      ...[event(1, 'b', '09:01'), event(2, 'c', '09:02'), { name: 'no id' }],
    );
  },

  async 'unpublished-parquet'(release) {
    const columns = Object.entries(EVENT).map(([name, type]) => ({
      name,
      type: type.replace('!', ''),
    }));
    const parquet = { path: 's3://fixtures/files', partitionByTime: '"at"' };
    release.resources = [
      pipeline({
        source: { columns },
        sinks: [{ name: 'files', parquet }],
        checkpoint: { catalogRef: { name: 'lake' } },
      }),
    ];
    await release.ingest(event(1, 'a', '08:00'));
    await release.crash(
      { published: /^files\/year.*hour=09/, held: /^files\/year.*hour=10/ },
      ...[event(2, 'b', '09:00'), event(3, 'c', '10:00')],
    );
  },
};

const build = await releasedBuild();
for (const [name, history] of Object.entries(HISTORIES)) {
  if (fixtureNames().includes(name)) continue;
  console.error(`Recording ${name}`);
  await withLake(async (lake) => {
    const release = new Recorder(build, lake);
    await history(release);
    await release.frazil('audit', '--deep');
    const { resources, input } = release;
    saveFixture(name, { release: RELEASE, resources, input }, lake.s3);
  });
}
