/** Java writes the data files here, so that these tests are about metadata alone. */
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import type { Catalog, Table } from '../../../iceberg/catalog/catalog.ts';
import { connectCatalog } from '../../../iceberg/catalog/connect.ts';
import { ensureTable } from '../../../iceberg/catalog/ensure.ts';
import { readManifestList } from '../../../iceberg/manifest/manifest-list.ts';
import type { DataFile } from '../../../iceberg/spec/data-file.ts';
import { headOf } from '../../../iceberg/spec/metadata.ts';
import { appendFiles } from '../../../iceberg/table/actions.ts';
import { liveFiles } from '../../../iceberg/table/scan.ts';
import { startIcebergJava, type IcebergJava } from '../../lab/iceberg-java.ts';
import { startPyIceberg } from '../../lab/pyiceberg.ts';
import { startRestCatalog, type RestCatalog } from '../../lab/rest-catalog.ts';
import { run, scratchFolder } from '../../lab/support/process.ts';
import { pythonWith } from '../../lab/support/python.ts';
import type { Row } from '../../lab/table-reader.ts';
import { range } from './fixtures.ts';
import { definition } from './samples.ts';

const MERGE_EARLY = { 'commit.manifest.min-count-to-merge': '3' };

const row = (id: number) => ({ id: String(id), kind: `kind-${id}` });
const idsOf = (rows: Row[]) => rows.map(({ id }) => Number(id)).sort((a, b) => a - b);
const named = (name: string) => ({ namespace: ['db'], name });
const filesOf = (table: Table) => liveFiles(table, headOf(table.metadata)!);

let catalog: Catalog;
let java: IcebergJava;

function createInJava(name: string, properties = {}) {
  const { schema, partitionSpec: spec } = definition();
  return java.createTable(`db.${name}`, { schema, spec, properties });
}

/** A real file for each id, written for another table of the same shape. */
async function realFiles(name: string, ids: number[]) {
  await createInJava(`${name}_source`);
  await java.append(`db.${name}_source`, ids.map(row));
  const files = await filesOf(await catalog.loadTable(named(`${name}_source`)));
  return ids.map((id) => files.find((file) => file.partition[0] === row(id).kind)!);
}

async function commitEach(name: string, files: DataFile[], branch?: string) {
  let table = await catalog.loadTable(named(name));
  for (const file of files) {
    ({ table } = await appendFiles(catalog, table, { files: [file], branch }));
  }
  return table;
}

describe('on a folder', () => {
  let folder: Awaited<ReturnType<typeof scratchFolder>>;
  beforeAll(async () => {
    folder = await scratchFolder('warehouse');
    catalog = await connectCatalog({ type: 'hadoop', warehouse: folder.path });
    java = await startIcebergJava({ type: 'hadoop', warehouse: folder.path });
  });
  afterAll(async () => {
    await java?.stop();
    await folder?.remove();
  });

  it('Java and PyIceberg read merged manifests and branches, and Java commits in between', async () => {
    const files = await realFiles('mixed', range(16));
    const deleting = {
      'write.metadata.delete-after-commit.enabled': 'true',
      'write.metadata.previous-versions-max': '2',
    };
    await ensureTable(catalog, named('mixed'), definition({ ...MERGE_EARLY, ...deleting }));
    await commitEach('mixed', files.slice(0, 11));
    await java.append('db.mixed', [row(16)]);
    await commitEach('mixed', files.slice(11, 14));
    await commitEach('mixed', [files[14]], 'audit');
    await java.append('db.mixed', [row(17)], { branch: 'audit' });
    await java.expireAllButLatest('db.mixed');
    const table = await commitEach('mixed', [files[15]], 'audit');

    const head = headOf(table.metadata)!;
    expect((await readManifestList(table.storage, head)).length).toBeLessThan(8);
    expect(head.summary['total-records']).toBe('15');
    const python = await startPyIceberg({ type: 'hadoop', warehouse: folder.path });
    onTestFinished(python.stop);
    for (const reader of [java, python]) {
      expect(idsOf(await reader.read('db.mixed'))).toEqual([...range(14), 16]);
      expect(idsOf(await reader.read('db.mixed', { ref: 'audit' }))).toEqual(range(18));
      for (const filter of [[['kind', '=', 'kind-4']], [['id', '=', '4']]] as const) {
        expect(await reader.planFiles('db.mixed', { filter })).toMatchObject([
          { path: files[4].path },
        ]);
      }
    }
  });

  it("our summary is Java's", async () => {
    const files = await realFiles('summary', range(3));
    const created = await ensureTable(catalog, named('summary'), definition());
    const { table } = await appendFiles(catalog, created, { files });
    const [{ operation, summary }] = (await java.describe('db.summary_source')).snapshots;
    const counts = Object.entries(summary).filter(([name]) => /^(added|total|changed)-/.test(name));
    expect(headOf(table.metadata)?.summary).toEqual({ operation, ...Object.fromEntries(counts) });
  });

  it('a delete still hits only older rows after their manifests are merged', async () => {
    const files = await realFiles('deletes', range(9));
    const [copy] = await realFiles('copy', [0]);
    const [key] = await realFiles('key', [0]);
    const remove: DataFile = { ...key, content: 'equality-deletes', equalityIds: [1] };
    await ensureTable(catalog, named('deletes'), definition(MERGE_EARLY));
    await commitEach('deletes', [files[0], remove, copy, ...files.slice(1)]);
    expect(idsOf(await java.read('db.deletes'))).toEqual(range(9));
  });

  it("carries on after Java's compaction, and after it widens the partition column", async () => {
    const wanted = definition();
    wanted.schema.fields[1].type = 'int';
    const shape = { schema: wanted.schema, spec: wanted.partitionSpec, properties: MERGE_EARLY };
    await java.createTable('db.widened', shape);
    const append = (id: number) => java.append('db.widened', [{ id: String(id), kind: -id }]);
    await append(1);
    await java.compact('db.widened');
    for (const id of [2, 3]) await append(id);
    await java.updateSchema('db.widened', [{ widen: 'kind', to: 'long' }]);
    const before = await catalog.loadTable(named('widened'));
    const { table } = await appendFiles(catalog, before, { files: [] });

    expect(await readManifestList(table.storage, headOf(table.metadata)!)).toHaveLength(1);
    expect(idsOf(await java.read('db.widened'))).toEqual([1, 2, 3]);
    expect(idsOf(await java.read('db.widened', { filter: [['kind', '=', '-2']] }))).toEqual([2]);
  });

  it.each([
    ['gzip', 'deflate'],
    ['snappy', 'snappy'],
    ['zstd', 'zstandard'],
    ['uncompressed', 'null'],
  ])("reads Java's manifests in %s", async (codec, inHeader) => {
    await createInJava(codec, { 'write.manifest.compression-codec': codec });
    await java.append(`db.${codec}`, [row(1)]);
    const table = await catalog.loadTable(named(codec));
    const [manifest] = await readManifestList(table.storage, headOf(table.metadata)!);
    const bytes = await table.storage.read(manifest.manifest_path);
    expect(bytes.toString('latin1')).toMatch(new RegExp(`avro.codec.${inHeader}`, 's'));
    const [{ path }] = await java.planFiles(`db.${codec}`);
    expect(await filesOf(table)).toMatchObject([{ path, partition: ['kind-1'], recordCount: 1 }]);
  });
});

describe("on Iceberg's REST catalog", () => {
  let rest: RestCatalog;
  beforeAll(async () => {
    rest = await startRestCatalog();
    catalog = await connectCatalog({ type: 'rest', uri: rest.uri });
    java = await startIcebergJava(rest.clientProperties);
  });
  afterAll(async () => void (await Promise.all([catalog?.close(), java?.stop(), rest?.stop()])));

  it('refuses a v1 table, then carries and merges its manifests once it is upgraded', async () => {
    const files = await realFiles('old', [2, 3]);
    await createInJava('old', { ...MERGE_EARLY, 'format-version': '1' });
    for (const id of [0, 1]) await java.append('db.old', [row(id)]);
    expect(await filesOf(await catalog.loadTable(named('old')))).toHaveLength(2);
    await expect(commitEach('old', files)).rejects.toThrow('has format v1');

    const updates = [{ action: 'upgrade-format-version', 'format-version': 2 }];
    await catalog.commit(await catalog.loadTable(named('old')), {
      requirements: [],
      updates,
    } as never);
    await commitEach('old', [files[0]]);
    expect(idsOf(await java.read('db.old'))).toEqual(range(3));
    const table = await commitEach('old', [files[1]]);
    expect(await readManifestList(table.storage, headOf(table.metadata)!)).toMatchObject([
      { sequence_number: 2, added_files_count: 1 },
      { sequence_number: 2, min_sequence_number: 0, existing_files_count: 3 },
    ]);
    expect(idsOf(await java.read('db.old'))).toEqual(range(4));
  });

  it("reads and merges PyIceberg's manifests", async () => {
    await ensureTable(catalog, named('python'), definition(MERGE_EARLY));
    const script = [
      'import sys, pyarrow',
      'from pyiceberg.catalog.rest import RestCatalog',
      "table = RestCatalog('lab', uri=sys.argv[1]).load_table('db.python')",
      "for id, codec in enumerate(['gzip', 'zstd', 'null']):",
      "    table.transaction().set_properties({'write.avro.compression-codec': codec}).commit_transaction()",
      "    table.append(pyarrow.Table.from_pylist([{'id': id, 'kind': 'a'}], table.schema().as_arrow()))",
    ].join('\n');
    const program = await pythonWith('pyiceberg', ['pyiceberg[pyarrow]==0.12.0']);
    await run({ program, args: ['-B', '-c', script, rest.uri] });

    const table = await commitEach('python', await realFiles('python', [3]));
    expect(await readManifestList(table.storage, headOf(table.metadata)!)).toHaveLength(2);
    expect(idsOf(await java.read('db.python'))).toEqual(range(4));
  });
});
