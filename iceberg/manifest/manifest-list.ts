import { IcebergError } from '../errors.ts';
import type { Snapshot } from '../spec/metadata.ts';
import type { Storage } from '../storage/storage.ts';
import { AvroFileWriter, readAvroFile } from './avro-file.ts';
import { manifestListSchema } from './avro-schemas.ts';
import { STATUS, type EntryRecord } from './entry-record.ts';

export const DATA_CONTENT = 0;
export const DELETES_CONTENT = 1;

export interface PartitionSummary {
  contains_null: boolean;
  contains_nan: boolean | null;
  lower_bound: Buffer | null;
  upper_bound: Buffer | null;
}

export interface EntryCounts {
  added_files_count: number;
  existing_files_count: number;
  deleted_files_count: number;
  added_rows_count: number;
  existing_rows_count: number;
  deleted_rows_count: number;
}

/** A manifest as a manifest list describes it, in the shape of its Avro form. */
export interface ManifestFile extends EntryCounts {
  manifest_path: string;
  manifest_length: number;
  partition_spec_id: number;
  content: number;
  sequence_number: number;
  min_sequence_number: number;
  added_snapshot_id: bigint;
  partitions: PartitionSummary[] | null;
  key_metadata: Buffer | null;
  first_row_id?: number;
}

type AlwaysListed = 'manifest_path' | 'manifest_length' | 'partition_spec_id';
/** What format v1 may have written. */
type ListedManifest = Pick<ManifestFile, AlwaysListed> & {
  [Key in Exclude<keyof ManifestFile, AlwaysListed>]?: ManifestFile[Key] | null;
};

export function noEntries(): EntryCounts {
  return {
    added_files_count: 0,
    existing_files_count: 0,
    deleted_files_count: 0,
    added_rows_count: 0,
    existing_rows_count: 0,
    deleted_rows_count: 0,
  };
}

export function countEntry(counts: EntryCounts, entry: EntryRecord): void {
  const live = entry.status === STATUS.added ? 'added' : 'existing';
  const status = entry.status === STATUS.deleted ? 'deleted' : live;
  counts[`${status}_files_count`] += 1;
  counts[`${status}_rows_count`] += entry.data_file.record_count;
}

export function liveFileCount(manifest: ManifestFile): number {
  return manifest.added_files_count + manifest.existing_files_count;
}

/** Gives a range of row ids to each data manifest that has none, and says how many that took. */
export function assignRowIds(
  manifests: ManifestFile[],
  first: number,
): { manifests: ManifestFile[]; count: number } {
  let count = 0;
  const assigned = manifests.map((manifest) => {
    if (manifest.content !== DATA_CONTENT || manifest.first_row_id !== undefined) return manifest;
    const numbered = { ...manifest, first_row_id: first + count };
    count += manifest.added_rows_count + manifest.existing_rows_count;
    return numbered;
  });
  return { manifests: assigned, count };
}

export function encodeManifestList(snapshot: Snapshot, manifests: ManifestFile[]): Buffer {
  const firstRowId = snapshot['first-row-id'];
  const isV3 = firstRowId !== undefined;
  const writer = new AvroFileWriter(manifestListSchema(isV3), {
    'snapshot-id': String(snapshot['snapshot-id']),
    'parent-snapshot-id': String(snapshot['parent-snapshot-id'] ?? null),
    'sequence-number': String(snapshot['sequence-number']),
    'format-version': isV3 ? '3' : '2',
    ...(isV3 && { 'first-row-id': String(firstRowId) }),
  });
  for (const manifest of manifests) writer.add({ first_row_id: null, ...manifest });
  return writer.finish();
}

/** A snapshot's manifests, with what format v1 leaves out filled in as v2 requires. */
export async function readManifestList(
  storage: Storage,
  snapshot: Snapshot,
): Promise<ManifestFile[]> {
  const location = snapshot['manifest-list'];
  const manifests: ManifestFile[] = [];
  for await (const listed of readAvroFile<ListedManifest>(await storage.read(location), location)) {
    manifests.push({
      manifest_path: listed.manifest_path,
      manifest_length: listed.manifest_length,
      partition_spec_id: listed.partition_spec_id,
      content: listed.content ?? DATA_CONTENT,
      sequence_number: listed.sequence_number ?? 0,
      min_sequence_number: listed.min_sequence_number ?? 0,
      added_snapshot_id: listed.added_snapshot_id ?? snapshot['snapshot-id'],
      partitions: listed.partitions?.map(completeSummary) ?? null,
      key_metadata: listed.key_metadata ?? null,
      ...(typeof listed.first_row_id === 'number' && { first_row_id: listed.first_row_id }),
      ...(listedCounts(listed) ?? (await countEntries(storage, listed.manifest_path))),
    });
  }
  checkListed(snapshot, manifests);
  return manifests;
}

/** A list that ends after its header would pass for an empty table. */
function checkListed(snapshot: Snapshot, manifests: ManifestFile[]): void {
  const files = Number(snapshot.summary['total-data-files']);
  if (manifests.length > 0 || !(files > 0)) return;
  const message = `${snapshot['manifest-list']} names no manifest, but its snapshot has ${files} data files`;
  throw new IcebergError('Invalid', message);
}

function completeSummary(summary: Partial<PartitionSummary>): PartitionSummary {
  return {
    contains_null: summary.contains_null ?? true,
    contains_nan: summary.contains_nan ?? null,
    lower_bound: summary.lower_bound ?? null,
    upper_bound: summary.upper_bound ?? null,
  };
}

function listedCounts(listed: ListedManifest): EntryCounts | undefined {
  const counts = noEntries();
  for (const status of ['added', 'existing', 'deleted'] as const) {
    const files = listed[`${status}_files_count`];
    const rows = listed[`${status}_rows_count`];
    if (typeof files !== 'number' || typeof rows !== 'number') return undefined;
    counts[`${status}_files_count`] = files;
    counts[`${status}_rows_count`] = rows;
  }
  return counts;
}

async function countEntries(storage: Storage, location: string): Promise<EntryCounts> {
  const counts = noEntries();
  for await (const entry of readAvroFile<EntryRecord>(await storage.read(location), location)) {
    countEntry(counts, entry);
  }
  return counts;
}
