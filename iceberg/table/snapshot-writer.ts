import { randomBytes, randomUUID } from 'node:crypto';
import type { Table } from '../catalog/catalog.ts';
import {
  DATA_CONTENT,
  DELETES_CONTENT,
  encodeManifestList,
  liveFileCount,
  readManifestList,
  type ManifestFile,
} from '../manifest/manifest-list.ts';
import { readLiveEntries } from '../manifest/manifest-reader.ts';
import { ManifestWriter, type NewManifest } from '../manifest/manifest-writer.ts';
import { planMerges, type Merge } from '../manifest/merge-plan.ts';
import { PartitionLayout } from '../manifest/partition-layout.ts';
import type { DataFile } from '../spec/data-file.ts';
import type { Properties, Snapshot } from '../spec/metadata.ts';
import { summarize } from './summary.ts';

/** One version of the snapshot, and the files written here that it refers to. */
export interface Draft {
  snapshot: Snapshot;
  locations: string[];
}

/** Writes one snapshot's files. Each attempt gets a new manifest list; manifests are reused. */
export class SnapshotWriter {
  readonly snapshotId = randomBytes(8).readBigUInt64BE() >> 1n;
  readonly #files: DataFile[];
  readonly #commitId = randomUUID();
  readonly #written: string[] = [];
  readonly #merged = new Map<string, NewManifest>();
  #added?: NewManifest[];

  constructor(files: DataFile[]) {
    this.#files = files;
  }

  async draft(table: Table, parent: Snapshot | undefined, summary?: Properties): Promise<Draft> {
    const { metadata, storage } = table;
    const inherited = parent ? await readManifestList(storage, parent) : [];
    const live = inherited.filter((manifest) => liveFileCount(manifest) > 0);
    this.#added ??= await this.#writeAdded(table);

    const sequenceNumber = metadata['last-sequence-number'] + 1;
    const ours = [...this.#added];
    let manifests = [...ours.map((manifest) => manifest.listedAt(sequenceNumber)), ...live];
    for (const merge of planMerges(live, metadata.properties)) {
      const merged = await this.#merge(table, merge);
      manifests = replacing(manifests, merge.inputs, merged.listedAt(sequenceNumber));
      ours.push(merged);
    }

    const list = this.#reserve(table, (n) => `snap-${this.snapshotId}-${n}-${this.#commitId}.avro`);
    const snapshot: Snapshot = {
      'snapshot-id': this.snapshotId,
      ...(parent && { 'parent-snapshot-id': parent['snapshot-id'] }),
      'sequence-number': sequenceNumber,
      'timestamp-ms': Math.max(
        Date.now(),
        metadata['last-updated-ms'],
        metadata['snapshot-log'].at(-1)?.['timestamp-ms'] ?? 0,
        parent?.['timestamp-ms'] ?? 0,
      ),
      'manifest-list': list,
      summary: { ...summary, ...summarize(this.#files, parent) },
      'schema-id': metadata['current-schema-id'],
    };
    await storage.write(list, encodeManifestList(snapshot, manifests));
    return { snapshot, locations: [list, ...ours.map((manifest) => manifest.location)] };
  }

  /** Deletes what no possibly live draft refers to. A file that stays behind does no harm. */
  async deleteAllBut(table: Table, drafts: Draft[]): Promise<void> {
    const kept = new Set(drafts.flatMap((draft) => draft.locations));
    const unused = this.#written.filter((location) => !kept.has(location));
    await Promise.allSettled(unused.map((location) => table.storage.delete(location)));
  }

  async #writeAdded(table: Table): Promise<NewManifest[]> {
    const writers = new Map<string, ManifestWriter>();
    for (const file of this.#files) {
      const content = file.content === 'data' ? DATA_CONTENT : DELETES_CONTENT;
      const key = `${file.specId}/${content}`;
      const writer = writers.get(key) ?? this.#newWriter(table, file.specId, content);
      writers.set(key, writer);
      writer.addNew(file);
    }
    const manifests: NewManifest[] = [];
    for (const writer of writers.values()) manifests.push(await this.#store(table, writer));
    return manifests;
  }

  async #merge(table: Table, { specId, inputs }: Merge): Promise<NewManifest> {
    const key = JSON.stringify(inputs.map((manifest) => manifest.manifest_path));
    let merged = this.#merged.get(key);
    if (!merged) {
      const writer = this.#newWriter(table, specId, DATA_CONTENT);
      for await (const entry of readLiveEntries(table, inputs)) writer.addExisting(entry);
      merged = await this.#store(table, writer);
      this.#merged.set(key, merged);
    }
    return merged;
  }

  #newWriter(table: Table, specId: number, content: number): ManifestWriter {
    const layout = new PartitionLayout(table.metadata, specId);
    return new ManifestWriter(layout, content, this.snapshotId);
  }

  async #store(table: Table, writer: ManifestWriter): Promise<NewManifest> {
    const location = this.#reserve(table, (n) => `${this.#commitId}-m${n}.avro`);
    const { bytes, manifest } = writer.finish(location);
    await table.storage.write(location, bytes);
    return manifest;
  }

  #reserve({ metadata }: Table, name: (serial: number) => string): string {
    const folder =
      metadata.properties['write.metadata.path'] ??
      `${metadata.location.replace(/\/+$/, '')}/metadata`;
    const location = `${folder.replace(/\/+$/, '')}/${name(this.#written.length)}`;
    this.#written.push(location);
    return location;
  }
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
