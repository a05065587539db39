import { userInfo } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { ensureTable } from '../../../iceberg/catalog/ensure.ts';
import { whileLocked } from '../../../iceberg/catalog/hive/lock.ts';
import { inSession } from '../../../iceberg/catalog/hive/session.ts';
import { fieldOf, struct, text, textMapOf, textOf } from '../../../iceberg/catalog/hive/thrift.ts';
import { appendFiles } from '../../../iceberg/table/actions.ts';
import { startAnswerDropper } from '../../lab/answer-dropper.ts';
import { startHdfs } from '../../lab/hdfs.ts';
import { startHive } from '../../lab/hive.ts';
import { startIcebergJava } from '../../lab/iceberg-java.ts';
import { startPyIceberg } from '../../lab/pyiceberg.ts';
import { serve } from '../../lab/support/http.ts';
import { freePort } from '../../lab/support/ports.ts';
import { openWorkshop } from '../parquet/workshop.ts';
import { liveIds, newIdentifier, range } from '../table/fixtures.ts';
import { definition, sampleFile } from '../table/samples.ts';
import { conformsAsCatalog, connectForTest } from './conformance.ts';
import { survivesAsCatalog } from './lifecycle.ts';

let hive, hdfs;
beforeAll(async () => void ([hive, hdfs] = await Promise.all([startHive(), startHdfs()])));
afterAll(() => Promise.all([hive?.stop(), hdfs?.stop()]));

describe('the Hive Metastore', () => {
  const config = (uri = hive.uri, more = {}) =>
    ({ type: 'hive', hive: { uris: [uri], ...more } }) as const;
  conformsAsCatalog(config, { isFlat: true });
  survivesAsCatalog({
    url: () => hive.uri,
    config,
    commit: /alter_table/,
    reader: () => startPyIceberg({ type: 'hive', uri: hive.uri }),
  });

  it("waits for another writer's lock, and frees its own after losing the answer", async () => {
    const dropper = await startAnswerDropper(hive.uri);
    onTestFinished(() => dropper.stop());
    const catalog = await connectForTest(config(dropper.url));
    const table = await ensureTable(catalog, newIdentifier(), definition());
    const held = {
      uris: [hive.uri],
      name: { database: table.identifier.namespace[0], table: 'events' },
      user: 'other',
    };
    let commit;
    await inSession(held.uris, (session) =>
      whileLocked(session, held, async () => {
        const dropped = dropper.dropAnswerTo(/Frazil-/);
        commit = appendFiles(catalog, table, { files: [sampleFile(table, 0)] });
        await dropped;
        await sleep(1000);
        expect(await liveIds(await catalog.loadTable(table.identifier))).toEqual([]);
      }),
    );
    expect(await liveIds((await commit).table)).toEqual([0]);
  });

  it('with no lock lands racing writers once, on the second server of two', async () => {
    const uris = [`thrift://127.0.0.1:${await freePort()}`, hive.uri];
    const catalog = await connectForTest(config(hive.uri, { uris, lock: false }));
    const table = await ensureTable(catalog, newIdentifier(), definition());
    await Promise.all(
      range(3).map((id) => appendFiles(catalog, table, { files: [sampleFile(table, id)] })),
    );
    expect(await liveIds(await catalog.loadTable(table.identifier))).toEqual(range(3));
  });

  it.each([
    [{}, undefined, 'LazySimpleSerDe'],
    [
      { 'engine.hive.enabled': 'true' },
      'org.apache.iceberg.mr.hive.HiveIcebergStorageHandler',
      'HiveIcebergSerDe',
    ],
  ])('registers a table with %j', async (properties, handler, serde) => {
    const identifier = newIdentifier();
    await ensureTable(await connectForTest(config()), identifier, definition(properties));
    const entry = fieldOf(
      await inSession([hive.uri], (session) =>
        session.call(
          'get_table_req',
          struct({ 1: text(identifier.namespace[0]), 2: text('events') }),
        ),
      ),
      1,
    );
    expect(textMapOf(fieldOf(entry, 9)).storage_handler).toBe(handler);
    expect(textOf(fieldOf(entry, 7, 7, 2))).toContain(serde);
  });

  it('keeps its tables in HDFS', async () => {
    const [shop, java] = await Promise.all([openWorkshop(), startIcebergJava({})]);
    onTestFinished(() => Promise.all([shop.close(), java.stop()]).then(() => undefined));
    const catalog = await connectForTest({
      ...config(),
      warehouse: hdfs.root,
      // The metastore makes the database's folder, and owns it.
      hdfs: { endpoints: [hdfs.endpoint], user: userInfo().username },
    });
    const created = await ensureTable(catalog, newIdentifier(), definition());
    const { table } = await appendFiles(catalog, created, {
      files: await shop.write(created, "SELECT 1::BIGINT AS id, 'a' AS kind"),
    });
    expect(table.metadataLocation).toMatch(/^hdfs:/);
    expect(await java.read(table.metadataLocation)).toEqual([{ id: '1', kind: 'a' }]);
  });
});

describe('the Hadoop layout on HDFS', () => {
  const config = (...endpoints) =>
    ({
      type: 'hadoop',
      warehouse: `${hdfs.root}/hadoop`,
      hdfs: { endpoints: endpoints.length > 0 ? endpoints : [hdfs.endpoint] },
    }) as const;
  conformsAsCatalog(config);
  survivesAsCatalog({
    url: () => hdfs.endpoint,
    config,
    commit: /op=RENAME.*v2\.metadata/,
    reader: () => startIcebergJava({ type: 'hadoop', warehouse: config().warehouse }),
  });

  it('passes over a standby namenode, and says when it may not write', async () => {
    const standby = await serve(async () => ({
      status: 403,
      body: '{"RemoteException":{"exception":"StandbyException"}}',
    }));
    onTestFinished(() => standby.stop());
    const catalog = await connectForTest(config(standby.url, hdfs.endpoint));
    const { storage } = await ensureTable(catalog, newIdentifier(), definition());
    await expect(
      storage.write(hdfs.root.replace('/lake', '/forbidden'), Buffer.from('x')),
    ).rejects.toMatchObject({ code: 'Forbidden' });
  });
});
