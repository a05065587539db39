import type { Table } from '../catalog/catalog.ts';
import { IcebergError } from '../errors.ts';
import { liveFileCount, readManifestList } from '../manifest/manifest-list.ts';
import { type ManifestEntry, readLiveEntries } from '../manifest/manifest-reader.ts';
import type { DataFile } from '../spec/data-file.ts';
import {
  ancestryOf,
  headOf,
  MAIN_BRANCH,
  snapshotById,
  type Snapshot,
  type TableMetadata,
} from '../spec/metadata.ts';
import type { Pruner } from './pruning.ts';

export interface AsOf {
  ref?: string | undefined;
  /** Names a snapshot outright, whichever ref it is on. */
  snapshotId?: bigint | undefined;
  time?: Date | undefined;
}

/** The data and delete files of a snapshot. */
export async function liveFiles(table: Table, snapshot: Snapshot): Promise<DataFile[]> {
  return (await liveEntries(table, snapshot)).map(({ file }) => file);
}

/** @param pruner leaves out data files, and the manifests of other partitions */
export async function liveEntries(
  table: Table,
  snapshot: Snapshot | undefined,
  pruner?: Pruner,
): Promise<ManifestEntry[]> {
  const manifests = snapshot ? await readManifestList(table.storage, snapshot) : [];
  const live = manifests.filter(
    (manifest) => liveFileCount(manifest) > 0 && pruner?.mayMatchManifest(manifest) !== false,
  );
  const entries: ManifestEntry[] = [];
  for await (const entry of readLiveEntries(table, live))
    if (entry.file.content !== 'data' || pruner?.mayMatch(entry.file) !== false)
      entries.push(entry);
  return entries;
}

/**
 * Undefined means that nothing has been committed to main yet.
 * @throws NotFound for an unknown ref or id, or a time before the history that the table keeps
 */
export function snapshotAsOf(metadata: TableMetadata, asOf: AsOf = {}): Snapshot | undefined {
  const { ref = MAIN_BRANCH, snapshotId, time } = asOf;
  if (snapshotId !== undefined) return existingSnapshot(metadata, snapshotId);

  const head = headOf(metadata, ref);
  if (!head && ref !== MAIN_BRANCH) {
    const known = Object.keys(metadata.refs).join(', ') || 'none';
    throw new IcebergError('NotFound', `the table has no branch or tag ${ref} (it has ${known})`);
  }
  if (!time) return head;
  if (Number.isNaN(time.getTime())) throw new IcebergError('Invalid', 'the time is not a date');

  // Only main has a log, which also knows of rollbacks.
  const log = ref === MAIN_BRANCH ? metadata['snapshot-log'] : [];
  const history = log.length > 0 ? log : [...ancestryOf(metadata, head)].reverse();
  const entry = history.findLast((each) => each['timestamp-ms'] <= time.getTime());
  if (entry) return existingSnapshot(metadata, entry['snapshot-id']);

  const start = history[0] && new Date(history[0]['timestamp-ms']).toISOString();
  const reason = start ? `its history starts at ${start}` : 'it has no history';
  throw new IcebergError('NotFound', `${ref} has no snapshot at ${time.toISOString()}: ${reason}`);
}

function existingSnapshot(metadata: TableMetadata, id: bigint): Snapshot {
  const snapshot = snapshotById(metadata, id);
  if (snapshot) return snapshot;
  throw new IcebergError('NotFound', `the table has no snapshot ${id}; it may have expired`);
}
