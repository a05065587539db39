import { z } from 'zod';
import type { Sink } from '../../../crds/pipeline-sinks.ts';
import type { StreamingPipeline } from '../../../crds/streaming-pipeline.ts';
import { hasCode } from '../../../iceberg/errors.ts';
import { Uploads } from '../../../iceberg/parquet/uploads.ts';
import type { Workspace } from '../../../iceberg/parquet/workspace.ts';
import type { FolderStorage } from '../../../iceberg/storage/storage.ts';
import { checkStamp, type Stamp, stamp } from '../../model/ledger/stamp.ts';
import {
  type Encoding,
  type Rows,
  MESSAGE_LINES,
  PARQUET_BY_HOUR,
  ROW_LINES,
} from './encodings.ts';
import { type Folders, OWN_FOLDER, type StagedFile } from '../../config/folders.ts';
import { randomUUID } from 'node:crypto';

/** `since` is the first checkpoint that this ledger staged here. */
const marker = stamp.extend({ since: z.int() });

/** Undefined for a sink that writes no files of its own. */
export function fileSinkOf(
  { metadata }: StreamingPipeline,
  sink: Sink,
  folders: Folders,
): FileSink | undefined {
  if (sink.iceberg || !(sink.parquet || folders.areLocal)) return undefined;
  const root = folders.rootOf(sink.parquet?.path ?? '', sink.name);
  const lines = sink.kafka ? MESSAGE_LINES : ROW_LINES;
  const owner = `${metadata.namespace}.${metadata.name}.${sink.name}`;
  return new FileSink(folders.storageOf(root), root, owner, sink.parquet ? PARQUET_BY_HOUR : lines);
}

/** Writes a sink's rows as files in a folder, which other sinks may share. */
export class FileSink {
  readonly storage: FolderStorage;
  readonly root: string;
  readonly encoding: Encoding;
  readonly #owner: string;
  #marker: z.output<typeof marker> | undefined;

  constructor(storage: FolderStorage, root: string, owner: string, encoding: Encoding) {
    this.storage = storage;
    this.root = root;
    this.#owner = owner;
    this.encoding = encoding;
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

  async stage(workspace: Workspace, rows: Rows & { checkpoint: number }): Promise<StagedFile[]> {
    const uploads = new Uploads(this.storage, workspace.signal);
    const files: StagedFile[] = [];
    try {
      for await (const file of this.encoding.write(workspace, rows)) {
        const name = `${rows.checkpoint}-${randomUUID().slice(-12)}`;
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
