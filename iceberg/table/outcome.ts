/** Tells from a freshly loaded table what became of a commit, whatever the catalog answered. */
import type { Table } from '../catalog/catalog.ts';
import { readManifestList } from '../manifest/manifest-list.ts';
import { readLiveEntries } from '../manifest/manifest-reader.ts';
import { ancestryOf, headOf, snapshotById, type Snapshot } from '../spec/metadata.ts';

/** `open`: it has not been seen, but a request on its way may still apply it. */
export type Outcome = 'landed' | 'lost' | 'open';

export async function outcomeOf(table: Table, branch: string, sent: Snapshot): Promise<Outcome> {
  const { metadata } = table;
  const kept = snapshotById(metadata, sent['snapshot-id']);
  if (kept) return kept['manifest-list'] === sent['manifest-list'] ? 'landed' : 'lost';

  const head = headOf(metadata, branch);
  if (!head || metadata['last-sequence-number'] < sent['sequence-number']) return 'open';
  for (const ancestor of ancestryOf(metadata, head)) {
    if (ancestor['parent-snapshot-id'] === sent['snapshot-id']) return 'landed';
    if (tookPlaceOf(sent, ancestor)) return 'lost';
  }
  if (head['snapshot-id'] === sent['parent-snapshot-id']) return 'open';
  return (await holdsFilesOf(table, head, sent)) ? 'landed' : 'open';
}

function tookPlaceOf(sent: Snapshot, other: Snapshot): boolean {
  const parentId = sent['parent-snapshot-id'];
  if (other['parent-snapshot-id'] !== parentId) return false;
  // Some engines erase the id of an expired parent, so having none proves little.
  return parentId !== undefined || other['sequence-number'] === sent['sequence-number'];
}

/** The snapshot may have landed and expired since. Its files would still name it. */
async function holdsFilesOf(table: Table, head: Snapshot, sent: Snapshot): Promise<boolean> {
  const manifests = (await readManifestList(table.storage, head)).filter(
    (manifest) =>
      manifest.min_sequence_number <= sent['sequence-number'] &&
      manifest.sequence_number >= sent['sequence-number'],
  );
  for await (const entry of readLiveEntries(table, manifests)) {
    if (entry.snapshotId === sent['snapshot-id']) return true;
  }
  return false;
}
