import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { selectSurvivors } from '../../../iceberg/parquet/survivors.ts';
import { withWorkspace } from '../../../iceberg/parquet/workspace.ts';
import { currentSchema, headOf } from '../../../iceberg/spec/metadata.ts';
import { liveEntries } from '../../../iceberg/table/scan.ts';
import { Engine } from '../../../runtime/transform/engine/engine.ts';
import { debezium } from '../../support/changes.ts';
import { pipeline, table } from '../../support/specs.ts';
import { stream } from '../../support/workspace.ts';

const change = fc.record({
  id: fc.nat(40),
  region: fc.constantFrom('north', 'south'),
  value: fc.option(fc.nat(), { freq: 4 }),
});
const checkpoints = fc.sample(fc.array(change, { minLength: 30, maxLength: 60 }), {
  seed: 7,
  numRuns: 4,
});

test.each([
  ['no partitions', []],
  ['partitions that are part of the key', ['region']],
])('piles of any size leave the same rows of a table with %s', async (_, partitionBy) => {
  const send = stream([
    table(
      'events',
      { id: 'int!', region: 'string!', value: 'int' },
      { primaryKey: ['id', 'region'], partitionBy },
    ),
    pipeline({
      source: { format: 'debezium-json' },
      sinks: [{ name: 'events', iceberg: { tableRef: { name: 'events' }, mode: 'upsert' } }],
    }),
  ]);
  const expected = new Map();
  let run;
  for (const changes of checkpoints) {
    run = await send(
      changes.map((row) =>
        row.value === null ? debezium('d', { before: row }) : debezium('u', { after: row }),
      ),
    );
    for (const row of changes) expected.set(`${row.id} ${row.region}`, row);
  }

  const loaded = await run.load('db.events');
  const request = {
    table: loaded,
    schema: currentSchema(loaded.metadata),
    entries: await liveEntries(loaded, headOf(loaded.metadata)),
    directory: run.folder,
  };
  const engine = await Engine.open();
  onTestFinished(() => engine.close());
  for (const deletesPerPile of [1000, 20, 4]) {
    const rows = await engine.use((connection) =>
      withWorkspace({ connection, scratchDirectory: engine.directory }, async (workspace) =>
        workspace.rows(await selectSurvivors(workspace, request, deletesPerPile)),
      ),
    );
    expect(rows.sort()).toEqual(
      [...expected.values()]
        .filter(({ value }) => value !== null)
        .map(({ id, region, value }) => [id, region, value])
        .sort(),
    );
  }
});
