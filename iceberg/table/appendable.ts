/** The lasting reasons for which a table takes no commit. */
import { checkWritable, formatIdentifier, type Table } from '../catalog/catalog.ts';
import { IcebergError } from '../errors.ts';
import { readManifestList } from '../manifest/manifest-list.ts';
import { type ManifestEntry, readLiveEntries } from '../manifest/manifest-reader.ts';
import { planMerges } from '../manifest/merge-plan.ts';
import { PartitionLayout } from '../manifest/partition-layout.ts';
import { headOf, MAIN_BRANCH, metadataFolderOf, refByName } from '../spec/metadata.ts';
import { countProperty } from '../spec/properties.ts';
import { RoutedStorage } from '../storage/routed-storage.ts';
import { refuseEncrypted, signInFiles } from './encryption.ts';
import { fenceOf } from './orphan-fence.ts';

const COMMIT_COUNTS = [
  'commit.retry.num-retries',
  'commit.retry.min-wait-ms',
  'commit.retry.max-wait-ms',
];

/** @throws Unsupported, Rejected or Invalid, if no snapshot could be committed to this branch */
export function checkCommittable(table: Table, branch = MAIN_BRANCH): void {
  const { identifier, metadata } = table;
  checkWritable(table);
  if (refByName(metadata, branch)?.type === 'tag') {
    const name = formatIdentifier(identifier);
    throw new IcebergError('Rejected', `${branch} is a tag of ${name}, not a branch`);
  }
  checkRefs(table, [refByName(metadata, branch) ? branch : MAIN_BRANCH]);
}

/**
 * For use before files are staged. What would fail only the writing of data files fails there.
 * @throws Unsupported, Rejected or Invalid, if no new files could be committed to this branch
 */
export function checkAppendable(table: Table, branch = MAIN_BRANCH): void {
  const { metadata, storage } = table;
  checkCommittable(table, branch);
  new PartitionLayout(metadata, metadata['default-spec-id']).avroFields();
  planMerges([], metadata.properties);
  fenceOf(metadata);
  for (const name of COMMIT_COUNTS) countProperty(metadata.properties, name, 0);
  if (storage instanceof RoutedStorage) storage.checkScheme(metadataFolderOf(metadata));
}

/** @throws Invalid if a ref's snapshot is missing, which would pass for a table with no rows */
export function checkRefs({ identifier, metadata }: Table, refs: string[]): void {
  const broken = refs.find((ref) => refByName(metadata, ref) && !headOf(metadata, ref));
  if (broken === undefined) return;
  const name = formatIdentifier(identifier);
  throw new IcebergError('Invalid', `${broken} of ${name} names a snapshot that the table lacks`);
}

/**
 * For encryption that shows in no property. It reads the branch's manifest list and newest manifest.
 * @throws Unsupported
 */
export async function checkFilesArePlain(table: Table, branch = MAIN_BRANCH): Promise<void> {
  const name = formatIdentifier(table.identifier);
  const head = headOf(table.metadata, branch) ?? headOf(table.metadata);
  const manifests = head ? await readManifestList(table.storage, head) : [];
  refuseEncrypted(name, signInFiles(manifests));
  const entries: ManifestEntry[] = [];
  for await (const entry of readLiveEntries(table, manifests.slice(0, 1))) entries.push(entry);
  refuseEncrypted(name, signInFiles([], entries));
}
