/**
 * Which files go when a table is dropped. Its folder is not proof enough: a table that was renamed
 * keeps its location, and the next table of its old name is given the same one.
 */
import type { Table } from '../catalog/catalog.ts';
import { hasCode } from '../errors.ts';
import { readManifestList } from '../manifest/manifest-list.ts';
import { readLiveEntries } from '../manifest/manifest-reader.ts';
import { metadataText, parseMetadata } from '../spec/metadata-json.ts';
import type { TableMetadata } from '../spec/metadata.ts';
import { flagProperty } from '../spec/properties.ts';
import type { Storage, StoredFile } from '../storage/storage.ts';

export const METADATA_FILE = /\.metadata\.json(\.gz)?$/;
const OTHER_FOLDERS = ['write.data.path', 'write.metadata.path'];
const PARALLEL_DELETES = 16;

export interface OwnFiles {
  own: Set<string>;
  /** How many files under its location, or named by it, may be someone else's. */
  spared: number;
}

export function ownRoots({ location, properties }: TableMetadata): string[] {
  return [location, ...OTHER_FOLDERS.flatMap((key) => properties[key] ?? [])].map(folder);
}

export async function ownFiles(table: Table): Promise<OwnFiles> {
  const { storage, metadata } = table;
  const root = folder(metadata.location);
  const roots = ownRoots(metadata);
  const listed: StoredFile[] = [];
  for await (const file of storage.list(root)) listed.push(file);

  const versions = listed.filter(({ location }) => METADATA_FILE.test(location));
  const named = await ownVersions(table, versions);
  const isAlone = versions.every(({ location }) => named.has(location));
  // Iceberg's sign that other tables use the same data files.
  const ownsData = flagProperty(metadata.properties, 'gc.enabled', true);
  if (isAlone) {
    const swept = [`${root}metadata/`, ...(ownsData ? [`${root}data/`] : [])];
    for (const { location } of listed) if (isWithin(location, swept)) named.add(location);
  }
  const dataFiles = await addSnapshotFiles(table, named);
  const candidates = ownsData ? [...dataFiles, ...named] : [...named];
  const own = new Set(candidates.filter((location) => isWithin(location, roots)));
  const all = new Set([...listed.map(({ location }) => location), ...dataFiles, ...named]);
  return { own, spared: all.size - own.size };
}

/** Takes each file out of the set as it goes, so that a second call carries on from a failure. */
export async function deleteFiles(storage: Storage, files: Set<string>): Promise<void> {
  const queue = files.values();
  const work = async (): Promise<void> => {
    for (const location of queue) {
      await storage.delete(location);
      files.delete(location);
    }
  };
  const results = await Promise.allSettled(Array.from({ length: PARALLEL_DELETES }, work));
  const failure = results.find((result) => result.status === 'rejected');
  if (failure) throw failure.reason;
}

/** Each version names those just before it, so few of them need reading if the newest come first. */
async function ownVersions(table: Table, versions: StoredFile[]): Promise<Set<string>> {
  const own = new Set<string>();
  const take = (location: string, metadata: TableMetadata | undefined): void => {
    if (metadata?.['table-uuid'] !== table.metadata['table-uuid']) return;
    own.add(location);
    for (const entry of metadata['metadata-log']) own.add(entry['metadata-file']);
  };
  take(table.metadataLocation, table.metadata);
  for (const { location } of versions.toSorted((a, b) => +b.modifiedAt - +a.modifiedAt)) {
    if (!own.has(location)) take(location, await unlessLost(readVersion(table.storage, location)));
  }
  return own;
}

/** Those of other tables, by location. One that has no history may be only a failed creation. */
export async function foreignVersions(
  table: Table,
  versions: StoredFile[],
): Promise<Map<string, { hasHistory: boolean }>> {
  const own = await ownVersions(table, versions);
  const foreign = new Map<string, { hasHistory: boolean }>();
  for (const { location } of versions.filter((each) => !own.has(each.location))) {
    if (!(await table.storage.exists(location))) continue;
    const metadata = await unlessLost(readVersion(table.storage, location));
    const hasHistory = !metadata || metadata.snapshots.length + metadata['metadata-log'].length > 0;
    foreign.set(location, { hasHistory });
  }
  return foreign;
}

async function readVersion(storage: Storage, location: string): Promise<TableMetadata> {
  return parseMetadata(await metadataText(await storage.read(location)), location);
}

/** Adds the manifests and their lists to `named`, and returns the data and delete files. */
async function addSnapshotFiles(table: Table, named: Set<string>): Promise<Set<string>> {
  const dataFiles = new Set<string>();
  const read = new Set<string>();
  const visit = async (snapshot: TableMetadata['snapshots'][number]): Promise<void> => {
    const all = await readManifestList(table.storage, snapshot);
    const manifests = all.filter(({ manifest_path: path }) => !read.has(path));
    named.add(snapshot['manifest-list']);
    for (const { manifest_path: path } of manifests) for (const set of [read, named]) set.add(path);
    for await (const { file } of readLiveEntries(table, manifests)) dataFiles.add(file.path);
  };
  for (const snapshot of table.metadata.snapshots) await unlessLost(visit(snapshot));
  return dataFiles;
}

/** A damaged table can still be dropped. */
function unlessLost<T>(reading: Promise<T>): Promise<T | undefined> {
  return reading.catch((error: unknown) => {
    if (hasCode(error, 'NotFound', 'Invalid')) return undefined;
    throw error;
  });
}

function folder(location: string): string {
  return location.replace(/\/*$/, '/');
}

function isWithin(location: string, folders: string[]): boolean {
  return !location.includes('/../') && folders.some((each) => location.startsWith(each));
}
