/** The keys that are within the window: in local files, with a copy of each checkpoint's beside the ledger. */
import { randomUUID } from 'node:crypto';
import { copyFile, rename, rm } from 'node:fs/promises';
import { join } from 'node:path';
import type { DuckDBConnection } from '@duckdb/node-api';
import { unlessMissing } from '../../iceberg/errors.ts';
import { quoteString, scanParquet } from '../../iceberg/parquet/sql.ts';
import type { Context } from '../context.ts';
import { readEntries } from '../ledger/index-files.ts';
import { keysLocation, neededKeys } from '../ledger/keys.ts';
import type { Position } from '../ledger/state.ts';
import { partitionKey, type TopicPartition } from '../source/source.ts';

interface KeyFile {
  checkpoint: number;
  path: string;
  /** For each partition, when the latest of its runs here began. */
  latest: Map<string, number>;
}

export class KeyFiles {
  readonly #context: Pick<Context, 'ledger' | 'engine'>;
  readonly #memoryMs: number;
  readonly #files = new Set<KeyFile>();
  /** How far each partition's time has come. */
  readonly #now = new Map<string, number>();

  constructor(context: Pick<Context, 'ledger' | 'engine'>, memoryMs: number) {
    this.#context = context;
    this.#memoryMs = memoryMs;
  }

  /** A scan of them all, if there are any. */
  scan(): string | undefined {
    const paths = [...this.#files].map(({ path }) => path);
    return paths.length > 0 ? scanParquet(paths, 'union_by_name = true') : undefined;
  }

  /** Only the ledger knows which of the stored files are of checkpoints that were decided. */
  async load(places: (TopicPartition & { position: Position | undefined })[]): Promise<void> {
    const { ledger, engine } = this.#context;
    for (const file of this.#files) await this.#forget(file);
    this.#now.clear();
    const isNeeded = neededKeys(places.map(({ position }) => position));
    const owned = new Set(places.map(partitionKey));
    if (!isNeeded(0, Infinity)) return;
    for await (const entries of readEntries(this.#context, isNeeded)) {
      const id = entries.find((entry) => owned.has(partitionKey(entry)))?.checkpoint;
      if (id === undefined || !isNeeded(id, id)) continue;
      const copy = await unlessMissing(
        ledger.storage.localCopy(keysLocation(ledger.table, id), engine.directory),
      );
      if (!copy) continue;
      const path = this.#newPath();
      await (copy.startsWith(engine.directory) ? rename : copyFile)(copy, path);
      await engine.use((connection) => this.#note(connection, id, path));
    }
  }

  async write(connection: DuckDBConnection, checkpoint: number, query: string): Promise<string> {
    const path = this.#newPath();
    await connection.run(
      `COPY (${query}) TO ${quoteString(path)} (FORMAT parquet, COMPRESSION uncompressed)`,
    );
    await this.#note(connection, checkpoint, path);
    return path;
  }

  async forgetCheckpoint(checkpoint: number): Promise<void> {
    for (const file of this.#filesOf(checkpoint)) await this.#forget(file);
  }

  /** Joins a checkpoint's files into one, and returns its path. */
  async join(connection: DuckDBConnection, checkpoint: number): Promise<string> {
    const parts = this.#filesOf(checkpoint);
    if (parts.length === 1 && parts[0]) return parts[0].path;
    const path = await this.write(
      connection,
      checkpoint,
      `FROM ${scanParquet(parts.map((part) => part.path))}`,
    );
    for (const part of parts) await this.#forget(part);
    return path;
  }

  upload(path: string, checkpoint: number, signal: AbortSignal): Promise<void> {
    const { storage, table } = this.#context.ledger;
    return storage.upload(path, keysLocation(table, checkpoint), signal);
  }

  firstNeeded(partition: TopicPartition): number {
    const key = partitionKey(partition);
    const since = (this.#now.get(key) ?? 0) - this.#memoryMs;
    const needed = [...this.#files].filter(({ latest }) => (latest.get(key) ?? -Infinity) >= since);
    return needed.reduce((least, { checkpoint }) => Math.min(least, checkpoint), Infinity);
  }

  /** Deletes what no partition's position needs, up to a checkpoint that is decided. */
  async expire(through: number): Promise<void> {
    const { ledger } = this.#context;
    const { state } = ledger;
    const isNeeded = neededKeys(state.partitions().map((each) => state.position(each)));
    for (const file of this.#files) {
      const { checkpoint } = file;
      if (checkpoint > through || isNeeded(checkpoint, checkpoint)) continue;
      await this.#forget(file);
      await ledger.storage.delete(keysLocation(ledger.table, checkpoint)).catch(() => undefined);
    }
  }

  #filesOf(checkpoint: number): KeyFile[] {
    return [...this.#files].filter((file) => file.checkpoint === checkpoint);
  }

  async #forget(file: KeyFile): Promise<void> {
    this.#files.delete(file);
    await rm(file.path, { force: true });
  }

  #newPath(): string {
    return join(this.#context.engine.directory, `${randomUUID()}.keys`);
  }

  async #note(connection: DuckDBConnection, checkpoint: number, path: string): Promise<void> {
    const result = await connection.runAndReadAll(
      `SELECT source, max(opened), max(opened) FILTER (opened <= ${Date.now()}) FROM ${scanParquet([path])} GROUP BY 1`,
    );
    const rows = result.getRowsJS() as [source: string, latest: number, credible: number | null][];
    // One far-future time must not push every other key out.
    for (const [key, , time] of rows)
      this.#now.set(key, Math.max(this.#now.get(key) ?? -Infinity, time ?? -Infinity));
    this.#files.add({ checkpoint, path, latest: new Map(rows.map(([key, time]) => [key, time])) });
  }
}
