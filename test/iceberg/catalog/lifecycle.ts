import { tmpdir } from 'node:os';
import { expect, it, onTestFinished } from 'vitest';
import { ensureTable } from '../../../iceberg/catalog/ensure.ts';
import { compact } from '../../../iceberg/maintenance/compaction.ts';
import { expireSnapshots } from '../../../iceberg/maintenance/expiry.ts';
import { removeOrphans } from '../../../iceberg/maintenance/orphans.ts';
import { appendFiles } from '../../../iceberg/table/actions.ts';
import { evolveTable } from '../../../iceberg/table/evolve.ts';
import { startAnswerDropper } from '../../lab/answer-dropper.ts';
import { openWorkshop } from '../parquet/workshop.ts';
import { liveIds, newIdentifier } from '../table/fixtures.ts';
import { definition, sampleFile } from '../table/samples.ts';
import { connectForTest } from './conformance.ts';

/**
 * What a catalog on a server must also do.
 * `config(url)` reaches the server at `url`; `commit` matches the request that commits; `reader` starts another engine on it.
 */
export function survivesAsCatalog({ url, config, commit, reader }) {
  it('lands a commit once when its answer is lost', async () => {
    const dropper = await startAnswerDropper(url());
    onTestFinished(() => dropper.stop());
    const catalog = await connectForTest(config(dropper.url));
    const table = await ensureTable(catalog, newIdentifier(), definition());
    const dropped = dropper.dropAnswerTo(commit);
    const first = await appendFiles(catalog, table, { files: [sampleFile(table, 0)] });
    await dropped;
    const { table: after } = await appendFiles(catalog, first.table, {
      files: [sampleFile(table, 1)],
    });
    expect(await liveIds(after)).toEqual([0, 1]);
    expect(after.metadata.snapshots).toHaveLength(2);
  });

  it('evolves and maintains a table, which another engine then reads through it', async () => {
    const [catalog, shop, engine] = await Promise.all([
      connectForTest(config(url())),
      openWorkshop({}, [tmpdir()]),
      reader(),
    ]);
    onTestFinished(() => Promise.all([shop.close(), engine.stop()]).then(() => undefined));
    const identifier = newIdentifier();
    let table = await ensureTable(catalog, identifier, definition());
    const append = async (query) =>
      ({ table } = await appendFiles(catalog, table, { files: await shop.write(table, query) }));
    await append("SELECT 1::BIGINT AS id, 'a' AS kind");
    const wider = definition();
    wider.schema.fields.push({ id: 3, name: 'price', required: false, type: 'decimal(9,2)' });
    ({ table } = await evolveTable(catalog, table, {
      ...wider,
      claimProperty: 'claim',
      formerNames: new Map(),
      stated: [],
    }));
    await append("SELECT 2::BIGINT AS id, 'a' AS kind, 1.5::DECIMAL(9, 2) AS price");

    const done = { filesRewritten: 0, filesWritten: 0, deleteFilesDropped: 0 };
    table = await compact(table, { ...shop, catalog, branch: 'main' }, done);
    expect(done).toMatchObject({ filesRewritten: 2, filesWritten: 1 });
    const later = Date.now() + 60_000;
    expect(await expireSnapshots(table, { catalog, maxAgeMs: 0, now: later })).toMatchObject({
      snapshots: 2,
      files: 6,
    });
    const stray = `${table.metadata.location}/data/stray.parquet`;
    await table.storage.write(stray, Buffer.from('x'));
    const orphans = await removeOrphans(table, {
      catalog,
      olderThan: later,
      versionsOlderThan: later,
      isAwaited: () => () => false,
    });
    expect(orphans).toEqual([stray]);

    const rows = await engine.read([...identifier.namespace, identifier.name].join('.'));
    expect(rows.sort((a, b) => a.id - b.id)).toEqual([
      { id: '1', kind: 'a', price: null },
      { id: '2', kind: 'a', price: '1.50' },
    ]);
  });
}
