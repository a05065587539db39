import { z } from 'zod';
import { randomUUID } from 'node:crypto';
import type { StreamingPipeline } from '../../../crds/streaming-pipeline.ts';
import { hasCode } from '../../../iceberg/errors.ts';
import { Uploads } from '../../../iceberg/parquet/uploads.ts';
import type { Workspace } from '../../../iceberg/parquet/workspace.ts';
import type { FolderStorage } from '../../../iceberg/storage/storage.ts';
import type { Folders } from '../../config/folders.ts';
import type { StagedFile } from '../../model/ledger/checkpoint-file.ts';
import { checkStamp, stamp, type Stamp } from '../../model/ledger/stamp.ts';
import type { SinkRows } from '../../model/rows.ts';
import { type FileEncoding, MESSAGE_LINES, PARQUET_BY_HOUR, ROW_LINES } from './encodings.ts';

/** `since` is the first checkpoint that this ledger staged here. */
const marker = stamp.extend({ since: z.int() });

/** Engines pass over folders that start with an underscore. */
const OWN_FOLDER = '/_frazil/';

export function rootOfStaged({ staged }: StagedFile): string {
  return staged.slice(0, staged.lastIndexOf(OWN_FOLDER));
}

/** One sink's files, in a folder that other sinks may share. */
export class SinkFolder {
  readonly name: string;
  readonly storage: FolderStorage;
  readonly root: string;
  readonly encoding: FileEncoding;
  readonly #owner: string;
  #marker: z.output<typeof marker> | undefined;

  constructor({ metadata, spec }: StreamingPipeline, index: number, folders: Folders) {
    const { name = '', parquet, kafka } = spec.sinks[index] ?? {};
    const lines = kafka ? MESSAGE_LINES : ROW_LINES;
    this.name = name;
    this.root = folders.rootOf(parquet?.path ?? '', name);
    this.storage = folders.storageOf(this.root);
    this.encoding = parquet ? PARQUET_BY_HOUR : lines;
    this.#owner = `${metadata.namespace}.${metadata.name}.${name}`;
  }

  get #ownFolder(): string {
    return this.root + OWN_FOLDER + this.#owner;
  }

  /** The checkpoint that published a file, if it is this sink's. */
  checkpointOf(location: string): number | undefined {
    const [, owner, id] = /\/([^/]+)-(\d+)-[\da-f]{12}\.\w+$/.exec(location) ?? [];
    return owner === this.#owner ? Number(id) : undefined;
  }

  async hasStaged(checkpoint: number): Promise<boolean> {
    return (await this.storage.children(this.#ownFolder, `${checkpoint}-`)).length > 0;
  }

  async readMarker(): Promise<z.output<typeof marker> | undefined> {
    try {
      return marker.parse(JSON.parse(String(await this.storage.read(`${this.#ownFolder}/ledger`))));
    } catch (error) {
      if (hasCode(error, 'NotFound')) return undefined;
      throw error;
    }
  }

  /** @throws LedgerMismatch */
  async check(current: Stamp): Promise<void> {
    this.#marker = await this.readMarker();
    if (this.#marker) checkStamp(this.#marker, current, this.root);
  }

  async mark(current: Stamp, checkpoint: number): Promise<void> {
    const isSameLedger = (): boolean => this.#marker?.ledger === current.ledger;
    if (isSameLedger() && this.#marker?.replay === current.replay) return;
    this.#marker = await this.readMarker();
    const fresh = {
      ...current,
      since: isSameLedger() ? (this.#marker?.since ?? checkpoint) : checkpoint,
    };
    await this.storage.write(`${this.#ownFolder}/ledger`, Buffer.from(JSON.stringify(fresh)));
    this.#marker = fresh;
  }

  async stage(workspace: Workspace, rows: SinkRows, checkpoint: number): Promise<StagedFile[]> {
    const uploads = new Uploads(this.storage, workspace.signal);
    const files: StagedFile[] = [];
    try {
      for await (const file of this.encoding.write(workspace, rows)) {
        const name = `${checkpoint}-${randomUUID().slice(-12)}`;
        const staged = `${this.#ownFolder}/${name}.staged`;
        await uploads.start(file.path, staged);
        files.push({
          staged,
          path: `${this.root}/${file.folder}${this.#owner}-${name}.${this.encoding.extension}`,
          rows: file.rows,
        });
      }
      await uploads.finish();
      return files;
    } catch (error) {
      await uploads.discard();
      throw error;
    }
  }
}
