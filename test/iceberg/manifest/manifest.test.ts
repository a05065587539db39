import { buffer } from 'node:stream/consumers';
import avro from 'avsc';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import {
  DATA_CONTENT,
  encodeManifestList,
  readManifestList,
  type ManifestFile,
} from '../../../iceberg/manifest/manifest-list.ts';
import { readLiveEntries } from '../../../iceberg/manifest/manifest-reader.ts';
import { ManifestWriter } from '../../../iceberg/manifest/manifest-writer.ts';
import { planMerges } from '../../../iceberg/manifest/merge-plan.ts';
import { PartitionLayout } from '../../../iceberg/manifest/partition-layout.ts';
import type { DataFile } from '../../../iceberg/spec/data-file.ts';
import { encodeLiteral } from '../../../iceberg/spec/literal.ts';
import type { TableMetadata } from '../../../iceberg/spec/metadata.ts';
import { newTableMetadata } from '../../../iceberg/spec/new-metadata.ts';
import type { PrimitiveType } from '../../../iceberg/spec/types.ts';
import type { Storage } from '../../../iceberg/storage/storage.ts';
import { range } from '../table/fixtures.ts';
import { definition, sampleFile } from '../table/samples.ts';
import { dataFile, everyTypeMetadata } from './arbitraries.ts';

const SNAPSHOT = {
  'snapshot-id': 2n ** 63n - 1n,
  'sequence-number': 7,
  'timestamp-ms': 0,
  'manifest-list': 'list',
  summary: {},
};

function partitionedBy(type: PrimitiveType) {
  const wanted = definition();
  wanted.schema.fields[1].type = type;
  return newTableMetadata('s3://lake/t', wanted);
}

const fileIn = (partition: DataFile['partition'], id = 0) =>
  sampleFile({ metadata: everyTypeMetadata } as never, id, { partition });

function write(metadata: TableMetadata, files: DataFile[]) {
  const layout = new PartitionLayout(metadata, 0);
  const writer = new ManifestWriter(layout, DATA_CONTENT, SNAPSHOT['snapshot-id']);
  for (const file of files) writer.addNew(file);
  const { bytes, manifest } = writer.finish('manifest');
  const listed = manifest.listedAt(7);
  return { listed, stored: { manifest: bytes, list: encodeManifestList(SNAPSHOT, [listed]) } };
}

async function read(metadata: TableMetadata, stored: Record<string, Buffer>) {
  const storage = { read: async (location: string) => stored[location] } as Storage;
  const manifests = await readManifestList(storage, SNAPSHOT);
  const entries = [];
  for await (const entry of readLiveEntries({ storage, metadata }, manifests)) entries.push(entry);
  return { manifests, entries, files: entries.map(({ file }) => file) };
}

describe('manifests', () => {
  it('give back every file, with partitions of every type', async () => {
    await fc.assert(
      fc.asyncProperty(fc.array(dataFile), async (files) => {
        const { listed, stored } = write(everyTypeMetadata, files);
        expect(await read(everyTypeMetadata, stored)).toEqual({
          manifests: [listed],
          files,
          entries: files.map((file) => ({
            file,
            snapshotId: SNAPSHOT['snapshot-id'],
            sequenceNumber: 7,
            fileSequenceNumber: 7,
          })),
        });
      }),
    );
  });

  it('span several blocks', async () => {
    const files = range(8000).map((id) => fileIn(['a'], id));
    const metadata = partitionedBy('string');
    const paths = (all: DataFile[]) => all.map((file) => file.path);
    expect(paths((await read(metadata, write(metadata, files).stored)).files)).toEqual(
      paths(files),
    );
  });

  it('keep null and NaN out of the bounds of a partition', () => {
    const files = [0, null, NaN, -0, 2.5].map((value) => fileIn([value]));
    expect(write(partitionedBy('double'), files).listed.partitions).toEqual([
      {
        contains_null: true,
        contains_nan: true,
        lower_bound: encodeLiteral('double', -0),
        upper_bound: encodeLiteral('double', 2.5),
      },
    ]);
  });

  it.each([
    ['int', 'long', -5, -5n],
    ['float', 'double', 0.5, 0.5],
    ['decimal(4, 2)', 'decimal(20, 2)', -1234n, -1234n],
  ] as const)('follow a column from %s to %s', async (from, to, before, after) => {
    for (const writtenAs of [from, to]) {
      const { stored } = write(partitionedBy(writtenAs), [fileIn([before])]);
      expect((await read(partitionedBy(to), stored)).files[0].partition).toEqual([after]);
    }
  });

  it('are named when they are damaged', async () => {
    const metadata = partitionedBy('string');
    const { stored } = write(metadata, [fileIn(['a'])]);
    for (const manifest of [stored.manifest.subarray(0, -3), Buffer.from('<html>')]) {
      await expect(read(metadata, { ...stored, manifest })).rejects.toThrow('cannot read manifest');
    }
  });

  it('of format v1 are read by field id, and counted if the list has no counts', async () => {
    const field = (id: number, type: unknown) => ({ name: `other_${id}`, type, 'field-id': id });
    const record = (name: string, fields: object[]) => ({ type: 'record', name, fields });
    const encode = (schema: object, records: object[]) => {
      const encoder = new avro.streams.BlockEncoder(schema as avro.Schema);
      for (const each of records) encoder.write(each);
      return buffer(encoder.end());
    };
    const file = record('file', [
      field(100, 'string'),
      field(101, 'string'),
      field(102, record('partition', [field(1000, ['null', 'string'])])),
      ...[103, 104, 105].map((id) => field(id, 'long')),
    ]);
    const entry = (status: number) => ({
      other_0: status,
      other_1: 42,
      other_2: {
        ...{ other_100: `file-${status}`, other_101: 'PARQUET', other_102: { other_1000: 'a' } },
        ...{ other_103: 5, other_104: 6, other_105: 7 },
      },
    });
    const entries = record('entry', [field(0, 'int'), field(1, 'long'), field(2, file)]);
    const list = record('list', [field(500, 'string'), field(501, 'long'), field(502, 'int')]);
    const found = await read(partitionedBy('string'), {
      manifest: await encode(entries, [0, 1, 2].map(entry)),
      list: await encode(list, [{ other_500: 'manifest', other_501: 1, other_502: 0 }]),
    });

    expect(found.manifests).toMatchObject([
      { content: 0, sequence_number: 0, added_files_count: 1, deleted_rows_count: 5 },
    ]);
    expect(found.entries).toMatchObject(
      ['file-0', 'file-1'].map((path) => ({
        file: { path, content: 'data', partition: ['a'], recordCount: 5 },
        snapshotId: 42n,
        sequenceNumber: 0,
        fileSequenceNumber: 0,
      })),
    );
  });
});

it('a merge takes the oldest manifests of one spec, up to the target size', () => {
  const { listed } = write(partitionedBy('string'), [fileIn(['a'])]);
  const manifests: ManifestFile[] = range(5000).map((index) => ({
    ...listed,
    manifest_path: String(index),
    manifest_length: 1000,
    partition_spec_id: index < 4990 ? 0 : 1,
  }));
  expect(planMerges(manifests, { 'commit.manifest.target-size-bytes': '50000' })).toEqual([
    { specId: 0, content: 0, inputs: manifests.slice(4940, 4990) },
  ]);
});
