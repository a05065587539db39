import { randomInt, randomUUID } from 'node:crypto';
import { receiptPath } from '../../crds/pipeline-tables.ts';
import { type Catalog, formatIdentifier, type Table } from '../../iceberg/catalog/catalog.ts';
import { findTable } from '../../iceberg/catalog/ensure.ts';
import { writeDataFiles } from '../../iceberg/parquet/writer.ts';
import type { DataFile } from '../../iceberg/spec/data-file.ts';
import type { Storage } from '../../iceberg/storage/storage.ts';
import { appendFiles } from '../../iceberg/table/actions.ts';
import { fenceOf, FilesRemoved, stampedPrefix } from '../../iceberg/table/orphan-fence.ts';
import { PipelineError } from '../model/errors.ts';
import { type LedgerRow, ledgerRowsSql } from '../model/ledger/rows.ts';
import type { Stamp } from '../model/ledger/stamp.ts';
import { CHECKPOINT_ID_SUMMARY, type LedgerChange, LedgerState } from '../model/ledger/state.ts';
import type { Engine } from '../transform/engine/engine.ts';

export interface LedgerEntry extends LedgerChange {
  moves: LedgerRow[];
}

let lastCheckpointId = 0;

/** Ids rise with time, and stay below 2^53 so that any JSON reader keeps them exact. */
export function newCheckpointId(): number {
  lastCheckpointId = Math.max(lastCheckpointId + 1, Date.now() * 1000) + randomInt(1000);
  return lastCheckpointId;
}

/** Keeps later ids above one that another process gave out, whatever the two clocks say. */
export function followCheckpointId(id: number): void {
  lastCheckpointId = Math.max(lastCheckpointId, id);
}

/** The Iceberg table whose commits decide what became of each offset. */
export class Ledger {
  readonly #catalog: Catalog;
  readonly #engine: Engine;
  #table: Table;

  constructor(catalog: Catalog, table: Table, engine: Engine) {
    this.#catalog = catalog;
    this.#table = table;
    this.#engine = engine;
  }

  /** As last seen; other writers may have moved on. */
  get state(): LedgerState {
    return new LedgerState(this.#table.metadata.properties);
  }

  get table(): Table {
    return this.#table;
  }

  get stamp(): Stamp {
    return { ledger: this.#table.metadata['table-uuid'], replay: this.state.lastReplay };
  }

  get storage(): Storage {
    return this.#table.storage;
  }

  checkpointPath(id: number): string {
    return `${this.#table.metadata.location}/checkpoints/${id}-${randomUUID()}.json`;
  }

  async refresh(): Promise<LedgerState> {
    this.#table = await this.load();
    return this.state;
  }

  /** Loads it, and leaves what was last seen as it is. */
  async load(): Promise<Table> {
    const { identifier, metadata } = this.#table;
    const table = await findTable(this.#catalog, identifier);
    if (table?.metadata['table-uuid'] !== metadata['table-uuid']) {
      const message = `the ledger ${formatIdentifier(identifier)} was dropped while the pipeline ran`;
      throw new PipelineError('LedgerMismatch', message);
    }
    return table;
  }

  /** Uploads an entry's rows. They count for nothing until `decide` commits them. */
  async stage({ checkpoint, moves }: LedgerEntry, signal?: AbortSignal): Promise<DataFile[]> {
    if (moves.length === 0) return [];
    const request = {
      table: this.#table,
      query: ledgerRowsSql(moves),
      namePrefix: stampedPrefix(checkpoint),
      scratchDirectory: this.#engine.directory,
      signal,
    };
    return this.#engine.use((connection) => writeDataFiles({ ...request, connection }), signal);
  }

  /**
   * Commits the entry unless another writer has moved one of its partitions or orphan removal has taken
   * its files, and tells whether the ledger now holds it. It is safe to call again after any failure.
   */
  async decide(entry: LedgerEntry, files: DataFile[], signal?: AbortSignal): Promise<boolean> {
    const summary = { [CHECKPOINT_ID_SUMMARY]: String(entry.checkpoint) };
    let before = this.state;
    const { table, committed } = await appendFiles(this.#catalog, this.#table, {
      files,
      signal,
      prepare: ({ metadata }) => {
        before = new LedgerState(metadata.properties);
        return before.validate(entry) === 'valid' ? { summary, ...before.edits(entry) } : 'skip';
      },
    }).catch(async (error: unknown) => {
      if (!(error instanceof FilesRemoved)) throw error;
      // The checkpoint's other files have the same stamp, so it must be read again under a later id.
      const current = await this.load();
      followCheckpointId(fenceOf(current.metadata));
      return { table: current, committed: false };
    });
    this.#table = table;
    if (committed) await this.#deleteSuperseded(before);
    return committed || this.state.validate(entry) === 'done';
  }

  async record(entry: LedgerEntry): Promise<boolean> {
    return this.decide(entry, await this.stage(entry));
  }

  /** The receipt of a checkpoint that went to folders stays for as long as a position names it. */
  async #deleteSuperseded(before: LedgerState): Promise<void> {
    const kept = before.decisions.filter(({ hasFiles }) => hasFiles);
    const named = new Set(kept.length > 0 ? this.state.decisions.map(({ path }) => path) : []);
    const spent = kept.filter(({ path }) => !named.has(path));
    await Promise.allSettled(spent.map((each) => this.storage.delete(receiptPath(each))));
  }
}
