/** Finds the files under a table's location that it does not refer to. */
import type { Catalog, Table } from '../catalog/catalog.ts';
import { IcebergError } from '../errors.ts';
import { flagProperty } from '../spec/properties.ts';
import type { StoredFile } from '../storage/storage.ts';
import { foreignVersions, METADATA_FILE } from '../table/own-files.ts';
import { pathOf, spareReferenced } from './references.ts';

const HADOOP_HINT = 'metadata/version-hint.text';

export interface OrphanRequest {
  catalog: Catalog;
  /** A newer file may be on its way into a commit. */
  olderThan: number;
  /** For metadata files that have left the table's log. */
  versionsOlderThan: number;
  /** Below the table's location; by default its data and its metadata. */
  folders?: string[];
  /** Whether a writer may yet need the file, going by the table as it is given. */
  isAwaited(table: Table): (file: StoredFile) => boolean;
}

/** @throws Unsupported, where the files may be another table's */
export async function findOrphans(listed: Table, request: OrphanRequest): Promise<StoredFile[]> {
  const {
    storage,
    metadata: { location, properties },
    identifier,
  } = listed;
  if (!flagProperty(properties, 'gc.enabled', true))
    throw new IcebergError('Unsupported', 'gc.enabled is false');
  const root = location.replace(/\/*$/, '/');
  const candidates = new Map<string, StoredFile>();
  const versions: StoredFile[] = [];
  for (const folder of request.folders ?? ['data', 'metadata']) {
    for await (const file of storage.list(root + folder)) {
      if (METADATA_FILE.test(file.location)) versions.push(file);
      else if (+file.modifiedAt < request.olderThan && file.location !== root + HADOOP_HINT)
        candidates.set(pathOf(file.location), file);
    }
  }
  // Loaded after the listing, so that it knows of every commit that a listed file is part of.
  const table = await request.catalog.loadTable(identifier);
  const foreign = await foreignVersions(table, versions);
  if (
    table.metadata['table-uuid'] !== listed.metadata['table-uuid'] ||
    [...foreign.values()].some(({ hasHistory }) => hasHistory)
  ) {
    throw new IcebergError('Unsupported', "another table's files are under its location");
  }
  await spareReferenced(table, candidates);
  const isAwaited = request.isAwaited(table);
  return [...candidates.values(), ...outdated(table, versions, request)].filter(
    (file) =>
      !foreign.has(file.location) && !isAwaited(file) && !isChecksumOfKept(file, candidates),
  );
}

function outdated(
  { metadata, metadataLocation }: Table,
  versions: StoredFile[],
  { olderThan, versionsOlderThan }: OrphanRequest,
): StoredFile[] {
  const log = metadata['metadata-log'];
  const logged = new Set(
    [metadataLocation, ...log.map((entry) => entry['metadata-file'])].map((each) =>
      each.slice(each.lastIndexOf('/')),
    ),
  );
  const before = Math.max(olderThan, Math.min(versionsOlderThan, log[0]?.['timestamp-ms'] ?? 0));
  return versions.filter(
    ({ location, modifiedAt }) =>
      +modifiedAt < before && !logged.has(location.slice(location.lastIndexOf('/'))),
  );
}

/** Hadoop keeps `.name.crc` beside each file that it writes. */
function isChecksumOfKept({ location }: StoredFile, orphans: Map<string, StoredFile>): boolean {
  const subject = location.replace(/\/\.([^/]+)\.crc$/, '/$1');
  return subject !== location && !orphans.has(pathOf(subject));
}
