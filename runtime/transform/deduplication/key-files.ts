/** The keys that are within the window: in local files, with a copy of each checkpoint's beside the ledger. */
import { randomUUID } from 'node:crypto';
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import type { DuckDBConnection } from '@duckdb/node-api';
import { unlessMissing } from '../../../iceberg/errors.ts';
import { quoteString, scanParquet } from '../../../iceberg/parquet/sql.ts';
import type { Storage } from '../../../iceberg/storage/storage.ts';
import { CheckpointIdTaken } from '../../model/errors.ts';
import type { Damage } from '../../model/ledger/losses.ts';
import { partitionKey, type TopicPartition } from '../../model/source.ts';
import { fetchKeyFiles, keysLocation, neededKeys } from './keys.ts';
import type { KeyStore } from './ledger-entries.ts';

interface KeyFile {
  checkpoint: number;
  path: string;
  /** For each partition, when the latest of its runs here began. */
  latest: Map<string, number>;
}

export class KeyFiles {
  readonly #store: KeyStore;
  readonly #memoryMs: number;
  readonly #files = new Set<KeyFile>();
  /** How far each partition's time has come. */
  readonly #now = new Map<string, number>();
  readonly #token = Buffer.from(randomUUID());
  #claimed: number | undefined;

  constructor(store: KeyStore, memoryMs: number) {
    this.#store = store;
    this.#memoryMs = memoryMs;
  }

  /** A scan of them all, if there are any. */
  scan(): string | undefined {
    const paths = [...this.#files].map(({ path }) => path);
    return paths.length > 0 ? scanParquet(paths, 'union_by_name = true') : undefined;
  }

  /** @returns the keys that should be there, and are not */
  async load(partitions: TopicPartition[]): Promise<Damage[]> {
    for (const file of this.#files) await this.#forget(file);
    this.#now.clear();
    return fetchKeyFiles(this.#store, partitions, (checkpoint, path) =>
      this.#store.engine.use((connection) => this.#note(connection, checkpoint, path)),
    );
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

  /** @throws CheckpointIdTaken */
  async upload(path: string, checkpoint: number, signal: AbortSignal): Promise<void> {
    const { storage, table } = this.#store.ledger;
    const location = keysLocation(table, checkpoint);
    if (this.#claimed !== checkpoint) await claim(storage, location, this.#token);
    this.#claimed = checkpoint;
    await storage.upload(path, location, signal);
  }

  firstNeeded(partition: TopicPartition): number {
    const key = partitionKey(partition);
    const since = (this.#now.get(key) ?? 0) - this.#memoryMs;
    const needed = [...this.#files].filter(({ latest }) => (latest.get(key) ?? -Infinity) >= since);
    return needed.reduce((least, { checkpoint }) => Math.min(least, checkpoint), Infinity);
  }

  /** Deletes what no partition's position needs, up to a checkpoint that is decided. */
  async expire(through: number): Promise<void> {
    const { ledger } = this.#store;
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
    return join(this.#store.engine.directory, `${randomUUID()}.keys`);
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

/** A file is named by its checkpoint's id alone, and two processes can draw the same id. */
async function claim(storage: Storage, location: string, token: Buffer): Promise<void> {
  try {
    await storage.create(location, token);
  } catch {
    // The answer may have been lost, or the store may have no conditional writes.
    const held = await unlessMissing(storage.read(location));
    if (held && !held.equals(token)) throw new CheckpointIdTaken(location);
  }
}
