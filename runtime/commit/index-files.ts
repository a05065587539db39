/** The offset index's files. */
import { quoteString } from '../../iceberg/parquet/sql.ts';
import { withWorkspace } from '../../iceberg/parquet/workspace.ts';
import type { Folders } from '../config/folders.ts';
import type { IndexEntry } from '../transform/deduplication/ledger-entries.ts';
import type { Engine } from '../transform/engine/engine.ts';

export class IndexFiles {
  readonly #parts: { engine: Engine; folders: Folders };
  readonly #root: string;
  readonly #signal: AbortSignal;

  constructor(parts: { engine: Engine; folders: Folders }, root: string, signal: AbortSignal) {
    this.#parts = parts;
    this.#root = root;
    this.#signal = signal;
  }

  has(entries: IndexEntry[]): Promise<boolean> {
    return this.#parts.folders.storageOf(this.#root).exists(this.#pathOf(entries));
  }

  /** One checkpoint's entries go in one file, so it has them all or does not exist. */
  async write(entries: IndexEntry[]): Promise<void> {
    const { engine, folders } = this.#parts;
    const signal = this.#signal;
    const rows = entries.map(({ topic, partition, from, to, records, checkpoint }) => {
      const longs = [from, to - 1, records, checkpoint].map((value) => `${value}::BIGINT`);
      return `(${quoteString(topic)}, ${partition}, ${longs.join(', ')}, epoch_ms(${Math.floor(checkpoint / 1000)}))`;
    });
    const columns =
      'kafka_topic, kafka_partition, min_offset, max_offset, record_count, checkpoint_id, window_start';
    signal.throwIfAborted();
    await engine.use((connection) =>
      withWorkspace(
        { connection, scratchDirectory: engine.directory, signal },
        async (workspace) => {
          const path = workspace.newPath();
          await workspace.rows(
            `COPY (FROM (VALUES ${rows.join(', ')}) AS entries(${columns})) TO ${quoteString(path)} (FORMAT parquet)`,
          );
          await folders.storageOf(this.#root).upload(path, this.#pathOf(entries), signal);
        },
      ),
    );
  }

  /** Two processes can draw the same id, but not for the same partitions. */
  #pathOf(entries: IndexEntry[]): string {
    const first = entries.reduce((least, { partition }) => Math.min(least, partition), Infinity);
    return `${this.#root}/chk-${entries[0]?.checkpoint ?? 0}/subtask-${first}.parquet`;
  }
}
