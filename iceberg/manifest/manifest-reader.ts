import { IcebergError } from '../errors.ts';
import type { DataFile } from '../spec/data-file.ts';
import type { TableMetadata } from '../spec/metadata.ts';
import type { Storage } from '../storage/storage.ts';
import { readAvroFile } from './avro-file.ts';
import { fromFileRecord, STATUS, type EntryRecord } from './entry-record.ts';
import type { ManifestFile } from './manifest-list.ts';
import { PartitionLayout } from './partition-layout.ts';

const PARALLEL_READS = 8;

/** A live file and where it came from. */
export interface ManifestEntry {
  file: DataFile;
  /** The snapshot that added the file. */
  snapshotId: bigint;
  /** Decides which deletes apply to the file. */
  sequenceNumber: number;
  /** Null if an early writer of format v2 did not record it. */
  fileSequenceNumber: number | null;
}

/** The live entries of several manifests, in order, with inherited values filled in. */
export async function* readLiveEntries(
  table: { storage: Storage; metadata: TableMetadata },
  manifests: ManifestFile[],
): AsyncGenerator<ManifestEntry> {
  for (let start = 0; start < manifests.length; start += PARALLEL_READS) {
    const fetched = await Promise.all(
      manifests.slice(start, start + PARALLEL_READS).map(async (manifest) => ({
        manifest,
        bytes: await table.storage.read(manifest.manifest_path),
      })),
    );
    for (const { manifest, bytes } of fetched) yield* decode(table.metadata, manifest, bytes);
  }
}

async function* decode(
  metadata: TableMetadata,
  manifest: ManifestFile,
  bytes: Buffer,
): AsyncGenerator<ManifestEntry> {
  checkLength(manifest, bytes);
  const layout = new PartitionLayout(metadata, manifest.partition_spec_id);
  let nextRowId = manifest.first_row_id;
  for await (const entry of readAvroFile<EntryRecord>(bytes, manifest.manifest_path)) {
    if (entry.status === STATUS.deleted) continue;
    // Every entry of a v1 manifest has sequence number 0.
    const inherits = entry.status === STATUS.added || manifest.sequence_number === 0;
    const file = fromFileRecord(entry.data_file, layout);
    if (nextRowId !== undefined && file.firstRowId === undefined) {
      file.firstRowId = nextRowId;
      nextRowId += file.recordCount;
    }
    yield {
      file,
      snapshotId: entry.snapshot_id ?? manifest.added_snapshot_id,
      sequenceNumber: entry.sequence_number ?? manifest.sequence_number,
      fileSequenceNumber:
        entry.file_sequence_number ?? (inherits ? manifest.sequence_number : null),
    };
  }
}

/** An Avro file that ends after any of its blocks reads as a whole one. */
function checkLength(
  { manifest_path: path, manifest_length: length }: ManifestFile,
  bytes: Buffer,
): void {
  if (bytes.length >= length) return;
  throw new IcebergError(
    'Invalid',
    `cannot read ${path}: it is cut short, at ${bytes.length} of ${length} bytes`,
  );
}
