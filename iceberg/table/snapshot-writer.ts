import { randomBytes, randomUUID } from 'node:crypto';
import { formatIdentifier, type Table } from '../catalog/catalog.ts';
import {
  assignRowIds,
  DATA_CONTENT,
  DELETES_CONTENT,
  encodeManifestList,
  liveFileCount,
  type ManifestFile,
} from '../manifest/manifest-list.ts';
import { type ManifestEntry, readLiveEntries } from '../manifest/manifest-reader.ts';
import { ManifestWriter, type NewManifest } from '../manifest/manifest-writer.ts';
import { type Merge, planMerges } from '../manifest/merge-plan.ts';
import { PartitionLayout } from '../manifest/partition-layout.ts';
import type { DataFile } from '../spec/data-file.ts';
import { hasLineage, metadataFolderOf, type Properties, type Snapshot } from '../spec/metadata.ts';
import { refuseEncrypted, signInFiles } from './encryption.ts';
import { Head, type ManifestCache } from './head.ts';
import { findRemoved, newStamp, stampedPrefix } from './orphan-fence.ts';
import { summarize } from './summary.ts';

const FILES_PER_MANIFEST = 20_000;

/** One version of the snapshot, and the files written for it alone that it refers to. */
export interface Draft {
  snapshot: Snapshot;
  locations: string[];
  setProperties: Properties;
}

/** What a snapshot does to a table's files. */
export interface FileChanges {
  files: DataFile[];
  /** Works out, for each attempt, the changes that depend on the head. Throwing ends the commit. */
  resolve?: ((head: Head) => Promise<Resolution>) | undefined;
  /** Set if the new files hold the same rows as those removed, as of this sequence number. */
  dataSequenceNumber?: number;
  planMerges?: typeof planMerges;
}

export interface Resolution extends SnapshotNotes {
  /** Among the entries that the head gave. */
  removed: ManifestEntry[];
  /** Delete files in storage. The commit deletes those of attempts that lose. */
  deletes?: DataFile[];
}

export interface SnapshotNotes {
  summary?: Properties;
  setProperties?: Properties;
  /** Marks a rewrite that also changes the rows. */
  operation?: 'overwrite' | 'delete';
}

/** Writes one snapshot's files. Each attempt gets a new manifest list; manifests are reused while they last. */
export class SnapshotWriter {
  readonly snapshotId = randomBytes(8).readBigUInt64BE() >> 1n;
  readonly #changes: FileChanges;
  readonly #written = new Set<string>();
  readonly #contents = new Map<string, Buffer>();
  readonly #merged = new Map<string, NewManifest>();
  readonly #read: ManifestCache = new Map();
  #added: NewManifest[] | undefined;
  /** In the names of the files; it changes when they are written anew. */
  #commitId = '';

  constructor(changes: FileChanges) {
    this.#changes = changes;
  }

  async draft(table: Table, branch: string, notes: SnapshotNotes): Promise<Draft> {
    const { metadata } = table;
    const { files, dataSequenceNumber, resolve } = this.#changes;
    const head = await Head.of(table, branch, this.#read);
    const parent = head.snapshot;
    refuseEncrypted(formatIdentifier(table.identifier), signInFiles(head.manifests));
    const resolution: Resolution = (await resolve?.(head)) ?? { removed: [] };
    const { deletes = [] } = resolution;
    const deletePaths = [...new Set(deletes.map(({ path }) => path))];
    for (const path of deletePaths) this.#written.add(path);
    if (!(await this.#canReuse(table))) this.#startOver(table);
    this.#added ??= await this.#writeAdded(table, files, dataSequenceNumber);

    const sequenceNumber = metadata['last-sequence-number'] + 1;
    const { kept, rewritten } = await this.#remove(head, new Set(resolution.removed));
    const ours = [...this.#added, ...(await this.#writeAdded(table, deletes)), ...rewritten];
    let manifests = [...ours.map((manifest) => manifest.listedAt(sequenceNumber)), ...kept];
    for (const merge of (this.#changes.planMerges ?? planMerges)(kept, metadata.properties)) {
      const merged = await this.#merge(table, merge);
      manifests = replacing(manifests, merge.inputs, merged.listedAt(sequenceNumber));
      ours.push(merged);
    }

    const firstRowId = metadata['next-row-id'] ?? 0;
    const lineage = hasLineage(metadata) ? assignRowIds(manifests, firstRowId) : undefined;
    const list = this.#reserve(table, (n) => `snap-${this.snapshotId}-${n}-${this.#commitId}.avro`);
    const snapshot: Snapshot = {
      'snapshot-id': this.snapshotId,
      ...(parent && { 'parent-snapshot-id': parent['snapshot-id'] }),
      'sequence-number': sequenceNumber,
      'timestamp-ms': nextTimestamp(metadata, parent),
      'manifest-list': list,
      summary: this.#summarize(parent, resolution, notes),
      ...(lineage && { 'first-row-id': firstRowId, 'added-rows': lineage.count }),
      'schema-id': metadata['current-schema-id'],
    };
    await this.#write(table, list, encodeManifestList(snapshot, lineage?.manifests ?? manifests));
    return {
      snapshot,
      locations: [list, ...ours.map((manifest) => manifest.location), ...deletePaths],
      setProperties: { ...notes.setProperties, ...resolution.setProperties },
    };
  }

  /** Writes a landed draft's files again, if a cleaner that raises no fence took them on the way. */
  async restore({ storage }: Table, { locations }: Draft): Promise<void> {
    await Promise.allSettled(
      locations.map(async (location) => {
        const bytes = this.#contents.get(location);
        if (bytes && !(await storage.exists(location))) await storage.write(location, bytes);
      }),
    );
  }

  /** Deletes what no possibly live draft refers to. A file that stays behind does no harm. */
  async deleteAllBut(table: Table, drafts: Draft[]): Promise<void> {
    const kept = new Set(drafts.flatMap((draft) => draft.locations));
    const unused = [...this.#written].filter((location) => !kept.has(location));
    await Promise.allSettled(unused.map((location) => table.storage.delete(location)));
  }

  /** Between attempts the writer may have been paused for long enough to be taken for dead. */
  async #canReuse(table: Table): Promise<boolean> {
    const manifests = [...(this.#added ?? []), ...this.#merged.values()];
    const locations = manifests.map(({ location }) => location);
    if (locations.length === 0 || (await findRemoved(table, locations)) !== undefined) return false;
    return (await Promise.all(locations.map((each) => table.storage.exists(each)))).every(Boolean);
  }

  #startOver({ metadata }: Table): void {
    this.#commitId = stampedPrefix(newStamp(metadata)) + randomUUID();
    this.#added = undefined;
    this.#merged.clear();
  }

  #summarize(
    parent: Snapshot | undefined,
    resolution: Resolution,
    notes: SnapshotNotes,
  ): Properties {
    const { files, dataSequenceNumber } = this.#changes;
    const rewrite = dataSequenceNumber === undefined ? undefined : 'replace';
    const operation = resolution.operation ?? notes.operation ?? rewrite;
    const removed = resolution.removed.map(({ file }) => file);
    return {
      ...{ ...notes.summary, ...resolution.summary },
      ...summarize([...files, ...(resolution.deletes ?? [])], parent, removed),
      ...(operation && { operation }),
    };
  }

  async #writeAdded(
    table: Table,
    files: DataFile[],
    sequenceNumber?: number,
  ): Promise<NewManifest[]> {
    const writers = new Map<string, ManifestWriter>();
    for (const file of files) {
      const content = file.content === 'data' ? DATA_CONTENT : DELETES_CONTENT;
      const key = `${file.specId}/${content}`;
      const writer = writers.get(key) ?? this.#newWriter(table, file.specId, content);
      writers.set(key, writer);
      writer.addNew(file, sequenceNumber);
    }
    const manifests: NewManifest[] = [];
    for (const writer of writers.values()) manifests.push(await this.#store(table, writer));
    return manifests;
  }

  /** The manifests that lose a file are rewritten together. */
  async #remove(
    head: Head,
    doomed: Set<ManifestEntry>,
  ): Promise<{ kept: ManifestFile[]; rewritten: NewManifest[] }> {
    const { table, manifests: live } = head;
    const entriesOf = (manifest: ManifestFile): ManifestEntry[] => head.readEntriesOf(manifest);
    const touched = new Set(
      live.filter((manifest) => entriesOf(manifest).some((entry) => doomed.has(entry))),
    );
    const rewritten: NewManifest[] = [];
    // Oldest first, so that what was committed since the last attempt changes only the last batch.
    for (const batch of batchesOf([...touched].reverse())) {
      const entries = batch.inputs.flatMap(entriesOf);
      const key = JSON.stringify([
        batch.inputs.map((manifest) => manifest.manifest_path),
        entries.map((entry) => Number(doomed.has(entry))).join(''),
      ]);
      rewritten.push(
        await this.#writeOnce(table, key, batch, (writer) => {
          for (const entry of entries) {
            if (doomed.has(entry)) writer.addRemoved(entry);
            else writer.addExisting(entry);
          }
        }),
      );
    }
    return { kept: live.filter((manifest) => !touched.has(manifest)), rewritten };
  }

  #merge(table: Table, merge: Merge): Promise<NewManifest> {
    const key = JSON.stringify(merge.inputs.map((manifest) => manifest.manifest_path));
    return this.#writeOnce(table, key, merge, async (writer) => {
      for await (const entry of readLiveEntries(table, merge.inputs)) writer.addExisting(entry);
    });
  }

  async #writeOnce(
    table: Table,
    key: string,
    { specId, content }: Merge,
    fill: (writer: ManifestWriter) => void | Promise<void>,
  ): Promise<NewManifest> {
    let manifest = this.#merged.get(key);
    if (!manifest) {
      const writer = this.#newWriter(table, specId, content);
      await fill(writer);
      manifest = await this.#store(table, writer);
      this.#merged.set(key, manifest);
    }
    return manifest;
  }

  #newWriter(table: Table, specId: number, content: number): ManifestWriter {
    const layout = new PartitionLayout(table.metadata, specId);
    return new ManifestWriter(layout, content, this.snapshotId);
  }

  async #store(table: Table, writer: ManifestWriter): Promise<NewManifest> {
    const location = this.#reserve(table, (n) => `${this.#commitId}-m${n}.avro`);
    const { bytes, manifest } = writer.finish(location);
    await this.#write(table, location, bytes);
    return manifest;
  }

  #write({ storage }: Table, location: string, bytes: Buffer): Promise<void> {
    this.#contents.set(location, bytes);
    return storage.write(location, bytes);
  }

  #reserve({ metadata }: Table, name: (serial: number) => string): string {
    const location = `${metadataFolderOf(metadata)}/${name(this.#written.size)}`;
    this.#written.add(location);
    return location;
  }
}

/** Never earlier than what the table has, whatever this machine's clock says. */
function nextTimestamp(metadata: Table['metadata'], parent: Snapshot | undefined): number {
  return Math.max(
    Date.now(),
    metadata['last-updated-ms'],
    metadata['snapshot-log'].at(-1)?.['timestamp-ms'] ?? 0,
    parent?.['timestamp-ms'] ?? 0,
  );
}

function batchesOf(manifests: ManifestFile[]): Merge[] {
  const batches = new Map<string, Merge>();
  let files = 0;
  for (const manifest of manifests) {
    const { partition_spec_id: specId, content } = manifest;
    const key = `${specId}/${content}/${Math.floor((files += liveFileCount(manifest)) / FILES_PER_MANIFEST)}`;
    const batch = batches.get(key) ?? { specId, content, inputs: [] };
    batch.inputs.push(manifest);
    batches.set(key, batch);
  }
  return [...batches.values()];
}

/** The merged manifest takes the place of its newest input, so the list stays newest first. */
function replacing(
  manifests: ManifestFile[],
  inputs: ManifestFile[],
  merged: ManifestFile,
): ManifestFile[] {
  const replaced = new Set(inputs);
  return manifests
    .map((manifest) => (manifest === inputs[0] ? merged : manifest))
    .filter((manifest) => !replaced.has(manifest));
}
