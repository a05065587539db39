import { randomBytes } from 'node:crypto';
import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import type { Table } from '../../../iceberg/catalog/catalog.ts';
import { connectCatalog, type CatalogConfig } from '../../../iceberg/catalog/connect.ts';
import { ensureTable, findTable } from '../../../iceberg/catalog/ensure.ts';
import { encodeManifestList } from '../../../iceberg/manifest/manifest-list.ts';
import { currentSchema, defaultSpec, headOf } from '../../../iceberg/spec/metadata.ts';
import { appendFiles } from '../../../iceberg/table/actions.ts';
import { liveIds, newIdentifier, range, temporaryFolder } from '../table/fixtures.ts';
import { definition, sampleFile } from '../table/samples.ts';
import { isLocal } from '../../../iceberg/storage/local-storage.ts';

export async function connectForTest(config: CatalogConfig) {
  const catalog = await connectCatalog(config);
  onTestFinished(() => catalog.close());
  return catalog;
}

export async function filesBelow(table: Table, folder = 'metadata') {
  const files = [];
  for await (const file of table.storage.list(`${table.metadata.location}/${folder}`)) {
    files.push(file);
  }
  return files;
}

/** What every catalog and its storage must do. A flat one has one level of namespaces, and plain names. */
export function conformsAsCatalog(
  config: () => CatalogConfig | Promise<CatalogConfig>,
  { isFlat = false } = {},
) {
  const connect = async () => connectForTest(await config());

  async function newTable() {
    const catalog = await connect();
    const identifier = newIdentifier();
    return { catalog, identifier, table: await ensureTable(catalog, identifier, definition()) };
  }

  it('creates and lists namespaces and tables', async () => {
    const catalog = await connect();
    const { namespace } = newIdentifier();
    const nested = [...namespace, 'inner'];
    expect(await catalog.namespaceExists(namespace)).toBe(false);
    await expect(catalog.listTables(namespace)).rejects.toMatchObject({ code: 'NotFound' });

    await catalog.createNamespace(namespace);
    expect(await catalog.namespaceExists(namespace)).toBe(true);
    expect(await catalog.listTables(namespace)).toEqual([]);
    if (isFlat) await expect(catalog.createNamespace(nested)).rejects.toThrow('has one level');
    else await catalog.createNamespace(nested);
    await catalog.createTable({ namespace, name: 'one' }, definition());

    expect(await catalog.listNamespaces()).toContainEqual(namespace);
    expect(await catalog.listNamespaces(namespace)).toEqual(isFlat ? [] : [nested]);
    expect(await catalog.listTables(namespace)).toEqual([{ namespace, name: 'one' }]);
    const taken = { code: 'AlreadyExists' };
    await expect(catalog.createNamespace(namespace)).rejects.toMatchObject(taken);
    const again = catalog.createTable({ namespace, name: 'one' }, definition());
    await expect(again).rejects.toMatchObject(taken);
    expect(await findTable(catalog, { namespace, name: 'two' })).toBeUndefined();
    expect(await findTable(catalog, newIdentifier())).toBeUndefined();
  });

  it('creates a v2 table with fresh ids, and its namespaces', async () => {
    const wanted = definition({ owner: 'data "team"' });
    wanted.schema.fields = wanted.schema.fields.map((field) => ({ ...field, id: field.id * 10 }));
    wanted.partitionSpec.fields[0]['source-id'] = 20;
    wanted.sortOrder.fields = [
      { 'source-id': 10, transform: 'identity', direction: 'desc', 'null-order': 'nulls-last' },
    ];
    const namespace = [...newIdentifier().namespace, ...(isFlat ? [] : ['a', 'b'])];
    const { metadata } = await ensureTable(
      await connect(),
      { namespace, name: isFlat ? 'Size_1' : 'größe-1' },
      wanted,
    );

    expect(metadata['format-version']).toBe(2);
    expect(metadata.properties.owner).toBe('data "team"');
    expect(currentSchema(metadata).fields).toEqual(definition().schema.fields);
    expect(defaultSpec(metadata)).toEqual(definition().partitionSpec);
    expect(metadata['sort-orders']).toMatchObject([
      { 'order-id': 1, fields: [{ 'source-id': 1 }] },
    ]);
    expect(headOf(metadata)).toBeUndefined();
  });

  it('drops a table, whose name is then free', async () => {
    const { catalog, identifier, table } = await newTable();
    await catalog.dropTable(identifier);
    await expect(catalog.dropTable(identifier)).rejects.toMatchObject({ code: 'NotFound' });
    expect((await catalog.createTable(identifier, definition())).metadata['table-uuid']).not.toBe(
      table.metadata['table-uuid'],
    );
  });

  it('gives racing creators the same table', async () => {
    const identifier = newIdentifier();
    const tables = await Promise.all(
      range(6).map(async () => ensureTable(await connect(), identifier, definition())),
    );
    expect(new Set(tables.map((table) => table.metadata['table-uuid'])).size).toBe(1);
  });

  it.each(['..', '.', '', 'a/b', '../up', 'a\\b', 'a\u001fb'])(
    'refuses the name %j',
    async (bad) => {
      const catalog = await connect();
      const invalid = { code: 'Invalid' };
      await expect(catalog.loadTable({ namespace: ['a'], name: bad })).rejects.toMatchObject(
        invalid,
      );
      await expect(catalog.createNamespace(['a', bad])).rejects.toMatchObject(invalid);
      const create = catalog.createTable({ namespace: [bad], name: 'a' }, definition());
      await expect(create).rejects.toMatchObject(invalid);
    },
  );

  it('refuses a commit whose requirement fails, and applies nothing', async () => {
    const { catalog, table, identifier } = await newTable();
    await appendFiles(catalog, table, { files: [] });
    const stale = catalog.commit(table, {
      requirements: [{ type: 'assert-ref-snapshot-id', ref: 'main', 'snapshot-id': null }],
      updates: [{ action: 'set-properties', updates: { stale: 'yes' } }],
    });
    await expect(stale).rejects.toMatchObject({ code: 'CommitConflict', retryable: true });
    expect((await catalog.loadTable(identifier)).metadata.properties.stale).toBeUndefined();
  });

  it('lands each of 16 racing writers once, each on the state that it saw', async () => {
    const { catalog, table, identifier } = await newTable();
    await Promise.all(
      range(16).map(async (id) => {
        const own = await connect();
        await appendFiles(own, await own.loadTable(identifier), {
          files: [sampleFile(table, id)],
          prepare: ({ metadata }) => ({
            setProperties: { count: String(Number(metadata.properties.count ?? 0) + 1) },
          }),
        });
      }),
    );
    const after = await catalog.loadTable(identifier);
    expect(await liveIds(after)).toEqual(range(16));
    expect(after.metadata.properties.count).toBe('16');
    expect(headOf(after.metadata)?.summary['total-records']).toBe('160');
    const lists = (await filesBelow(after)).filter(({ location }) => location.includes('/snap-'));
    expect(lists.map(({ location }) => location).sort()).toEqual(
      after.metadata.snapshots.map((snapshot) => snapshot['manifest-list']).sort(),
    );
  });

  it('rebases when another branch has taken the sequence number', async () => {
    const { catalog, table } = await newTable();
    const { table: stale } = await appendFiles(catalog, table, { files: [sampleFile(table, 0)] });
    await appendFiles(catalog, stale, { files: [sampleFile(table, 1)], branch: 'audit' });
    const { table: after } = await appendFiles(catalog, stale, { files: [sampleFile(table, 2)] });

    expect(await liveIds(after)).toEqual([0, 2]);
    expect(await liveIds(after, 'audit')).toEqual([0, 1]);
    expect(headOf(after.metadata)?.['sequence-number']).toBe(3);
  });

  it('keeps a snapshot id above 2^53 exact, and a ref its retention', async () => {
    const { catalog, table, identifier } = await newTable();
    const snapshot = {
      'snapshot-id': 9007199254740993n,
      'sequence-number': 1,
      'timestamp-ms': Date.now(),
      'manifest-list': `${table.metadata.location}/metadata/first.avro`,
      summary: { operation: 'append' },
    };
    const retention = { 'min-snapshots-to-keep': 7, 'max-snapshot-age-ms': 2n ** 63n - 1n };
    const ref = { type: 'branch', 'snapshot-id': 9007199254740993n, ...retention } as const;
    await table.storage.write(snapshot['manifest-list'], encodeManifestList(snapshot, []));
    await catalog.commit(table, {
      requirements: [],
      updates: [
        { action: 'add-snapshot', snapshot },
        { action: 'set-snapshot-ref', 'ref-name': 'main', ...ref },
      ],
    });

    const other = await connect();
    await appendFiles(other, await other.loadTable(identifier), { files: [] });
    const { metadata } = await catalog.loadTable(identifier);
    expect(headOf(metadata)?.['parent-snapshot-id']).toBe(9007199254740993n);
    expect(metadata.refs.main).toMatchObject(retention);
  });

  it('stores, lists and deletes files', async () => {
    const { table } = await newTable();
    const { storage } = table;
    const location = `${table.metadata.location}/data/kind=a%2Fb c+d/ü.bin`;
    await expect(storage.read(location)).rejects.toMatchObject({ code: 'NotFound' });
    expect(await filesBelow(table, 'data')).toEqual([]);

    await storage.write(location, Buffer.from('old'));
    await storage.write(location, Buffer.from('newer'));
    expect(String(await storage.read(location))).toBe('newer');
    expect(await filesBelow(table, 'data')).toMatchObject([{ location, sizeInBytes: 5 }]);

    await storage.delete(location);
    await storage.delete(location);
    expect(await storage.exists(location)).toBe(false);
  });

  it('lets exactly one racing create win', async () => {
    const { table } = await newTable();
    const location = `${table.metadata.location}/data/once`;
    const results = await Promise.allSettled(
      range(8).map((index) => table.storage.create(location, Buffer.from(String(index)))),
    );
    const winners = range(8).filter((index) => results[index].status === 'fulfilled');
    expect(winners).toEqual([Number(await table.storage.read(location))]);
    const late = table.storage.create(location, Buffer.from('late'));
    await expect(late).rejects.toMatchObject({ code: 'AlreadyExists' });
  });

  it.each([0, 20_000_000])('uploads and copies back a file of %i bytes', async (size) => {
    const { table } = await newTable();
    const folder = await temporaryFolder();
    const bytes = randomBytes(size);
    const location = `${table.metadata.location}/data/upload.parquet`;
    await writeFile(join(folder, 'source'), bytes);

    const aborted = table.storage.upload(join(folder, 'source'), location, AbortSignal.abort());
    await expect(aborted).rejects.toMatchObject({ name: 'AbortError' });
    expect(await table.storage.exists(location)).toBe(false);

    await table.storage.upload(join(folder, 'source'), location);
    const copy = await readFile(await table.storage.localCopy(location, folder));
    expect(copy.equals(bytes)).toBe(true);
    // A local file is read in place.
    if (size === 0 || isLocal(location)) return;
    for (const start of [0, 5, size - 70_000]) {
      const part = await table.storage.readRange(location, { start, end: start + 70_000 });
      expect(part.equals(bytes.subarray(start, start + 70_000))).toBe(true);
    }
  });
}
