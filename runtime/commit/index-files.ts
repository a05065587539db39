/** The offset index's files, and the ledger's rows that they are made from. */
import { mkdtemp, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { selectFromFiles } from '../../iceberg/parquet/reader.ts';
import { quoteString } from '../../iceberg/parquet/sql.ts';
import { withWorkspace } from '../../iceberg/parquet/workspace.ts';
import type { Table } from '../../iceberg/catalog/catalog.ts';
import type { DataFile } from '../../iceberg/spec/data-file.ts';
import { decodeLiteral } from '../../iceberg/spec/literal.ts';
import { currentSchema, headOf } from '../../iceberg/spec/metadata.ts';
import { liveFiles } from '../../iceberg/table/scan.ts';
import type { Context } from '../context.ts';
import type { OffsetRange } from '../model/ledger/offset-ranges.ts';

export interface IndexEntry extends OffsetRange {
  checkpoint: number;
  records: number;
}

export class IndexFiles {
  readonly #context: Pick<Context, 'engine' | 'folders'>;
  readonly #root: string;
  readonly #signal: AbortSignal;

  constructor(context: Pick<Context, 'engine' | 'folders'>, root: string, signal: AbortSignal) {
    this.#context = context;
    this.#root = root;
    this.#signal = signal;
  }

  has(entries: IndexEntry[]): Promise<boolean> {
    return this.#context.folders.storageOf(this.#root).exists(this.#pathOf(entries));
  }

  /** One checkpoint's entries go in one file, so it has them all or does not exist. */
  async write(entries: IndexEntry[]): Promise<void> {
    const { engine, folders } = this.#context;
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

/** The least and the greatest id that a file of the ledger may hold. */
export function checkpointBounds(
  { metadata }: Table,
  { lowerBounds, upperBounds }: DataFile,
): [number, number] {
  const id = currentSchema(metadata).fields.find(({ name }) => name === 'checkpoint_id')?.id ?? 0;
  const [least, most] = [lowerBounds.get(id), upperBounds.get(id)].map(
    (bound) => bound && Number(decodeLiteral('long', bound)),
  );
  return [least ?? 0, most ?? Infinity];
}

/** Each checkpoint's entries, from the ledger's files that may hold ids between the bounds given. */
export async function* readEntries(
  { ledger, engine }: Pick<Context, 'ledger' | 'engine'>,
  mayHold: (least: number, most: number) => boolean,
): AsyncGenerator<IndexEntry[]> {
  // Maintenance may have deleted the files of the ledger as it was last seen.
  const table = await ledger.look();
  const [head, schema] = [headOf(table.metadata), currentSchema(table.metadata)];
  const files = (head ? await liveFiles(table, head) : []).filter((file) =>
    mayHold(...checkpointBounds(table, file)),
  );
  const directory = await mkdtemp(join(engine.directory, 'index-'));
  try {
    const { sql } = await selectFromFiles({ table, schema, files, directory, isConfined: true });
    const result = await engine.use((connection) =>
      connection.run(
        `SELECT list({topic: topic, "partition": "partition", epoch: epoch, "checkpoint": checkpoint_id::DOUBLE, "from": from_offset::DOUBLE,
           "to": to_offset::DOUBLE, records: (to_offset - from_offset - absent - lost)::DOUBLE})
         FROM (${sql}) WHERE to_offset > from_offset GROUP BY checkpoint_id, writer ORDER BY checkpoint_id`,
      ),
    );
    for await (const rows of result.yieldRowsJs())
      for (const [entries] of rows) yield entries as unknown as IndexEntry[];
  } finally {
    await rm(directory, { recursive: true, force: true });
  }
}
