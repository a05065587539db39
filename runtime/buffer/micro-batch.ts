import type { DuckDBConnection } from '@duckdb/node-api';
import { rm, stat } from 'node:fs/promises';
import { noMirrorNotes } from '../model/ledger/mirrors.ts';
import type { BufferedRange } from '../model/rows.ts';
import { RecordSpool } from '../spool/record-spool.ts';
import type { SpoolFile } from '../spool/spool-file.ts';
import { selectDeadLetters } from '../transform/dead-letters.ts';
import type { FieldUse } from '../transform/field-use.ts';
import type { Probe } from '../transform/probe/probe.ts';
import { failWholeRecords, type RowSet, rowSetOfRefusals } from '../transform/row-sets.ts';
import { stopClock } from '../transform/sql/clock.ts';
import type { CheckpointFacts } from '../transform/sql/metadata.ts';
import { readSpool } from '../transform/sql/routing.ts';
import {
  hasFaults,
  readRowSets,
  type StoredRowSet,
  storeQuery,
  storeRowSet,
} from '../transform/stored-row-sets.ts';
import type { DecodingParts, Spooled } from './decoding.ts';
import { MirrorNoteCollector } from './mirror-notes.ts';
import { resolveMisfits } from './resolve-misfits.ts';
import { restoreUnavailable } from './unavailable-values.ts';

/** What the sinks are given of one or more micro-batches. */
export interface Transformed {
  rowSets: RowSet[];
  /** A SELECT, unless there can be none. */
  deadLetters: string | undefined;
  /** The files of whole records. */
  records: string[];
}

export interface TransformSetting {
  connection: DuckDBConnection;
  directory: string;
  checkpoint: CheckpointFacts;
  ranges: BufferedRange[];
  signal: AbortSignal;
  probe: Probe;
  /** Those of the same checkpoint. */
  earlier: MicroBatch[];
  /** Waits until the checkpoint before is in the tables. */
  awaitPrevious: () => Promise<unknown>;
}

/** A stretch of a checkpoint's records, on local disk. */
export class MicroBatch {
  /** Settles once the sinks that write ahead have it. */
  written: Promise<unknown> = Promise.resolve();
  size: number;
  /** These two are set once it is transformed. */
  notes = noMirrorNotes();
  fieldUses: FieldUse[] = [];
  readonly #spooled: Spooled;
  readonly #parts: DecodingParts;
  #stored: { rowSets: StoredRowSet[]; deadLetters: string | undefined } | undefined;

  constructor(spooled: Spooled, size: number, parts: DecodingParts) {
    this.#spooled = spooled;
    this.size = size;
    this.#parts = parts;
  }

  get isStored(): boolean {
    return this.#stored !== undefined;
  }

  get spools(): SpoolFile[] {
    const { tables, records } = this.#spooled;
    return [records.file, ...tables.map(({ spool }) => spool)];
  }

  /** In bytes, as DuckDB holds it. */
  get largestRow(): number {
    return this.spools.reduce((most, { largestRow }) => Math.max(most, largestRow), 0);
  }

  get hasMisfits(): boolean {
    return this.#spooled.misfits.lists.length > 0;
  }

  /** Of those that are stored. */
  static read(batches: MicroBatch[]): Transformed {
    const letters = batches.flatMap((each) => each.#stored?.deadLetters ?? []);
    return {
      rowSets: readRowSets(batches.flatMap((each) => each.#stored?.rowSets ?? [])),
      deadLetters: letters.length > 0 ? `FROM ${readSpool(letters)}` : undefined,
      records: batches.map((each) => each.#spooled.records.file.path),
    };
  }

  /** The answer is lazy SQL, which is valid for as long as the connection. */
  async transform(setting: TransformSetting): Promise<Transformed> {
    const { connection, checkpoint, directory } = setting;
    const { tables, misfits, records } = this.#spooled;
    await stopClock(connection, new Date());
    const direct: RowSet[] = [];
    for (const rows of tables) direct.push(...(await setting.probe.rowSetsOf(rows, setting)));
    const refusals = new RecordSpool(directory, []);
    const collector = new MirrorNoteCollector(this.#parts, setting);
    await collector.add(direct);
    const resolved = await resolveMisfits(
      this.#parts,
      { ...setting, file: misfits, refusals },
      collector,
    );
    await collector.add(resolved);
    this.notes = collector.notes;
    const spools = new Set([...direct, ...resolved].map(({ spooled }) => spooled));
    this.fieldUses = [...spools].flatMap((spooled) => spooled?.fieldUse ?? []);
    const all = await restoreUnavailable([...direct, ...resolved], {
      ...setting,
      source: this.#parts.source,
      restoredSize: this.#parts.restoredSize,
      earlier: () => MicroBatch.read(setting.earlier).rowSets,
      sinkAt: (index) => this.#parts.planner.sinkAt(index),
    });
    if (refusals.file.rows > 0 || all.length === 0) {
      refusals.file.finish();
      all.push(rowSetOfRefusals(readSpool([refusals.file.path])));
    }
    const { path, rows } = records.file;
    // A row can fail only if its record was kept.
    if (rows === 0) return { rowSets: all, deadLetters: undefined, records: [path] };
    const { rowSets, failures } = await failWholeRecords(connection, all);
    // A dead letter names its topic as the ledger does, and not as `_topic` does.
    const facts = { ...checkpoint, partitions: setting.ranges };
    const deadLetters = selectDeadLetters(readSpool([path]), failures, facts);
    return { rowSets, deadLetters, records: [path] };
  }

  /** So that all who read it agree, whatever becomes of the clock and the word lists. */
  async store(
    { connection, directory }: TransformSetting,
    transformed: Transformed,
  ): Promise<void> {
    const { tables, misfits, records } = this.#spooled;
    const rowSets: StoredRowSet[] = [];
    for (const rowSet of transformed.rowSets)
      rowSets.push(await storeRowSet(connection, rowSet, directory));
    const query = transformed.deadLetters;
    const hasLetters = query && (records.hasFaults || (await hasFaults(connection, rowSets)));
    const deadLetters = hasLetters ? await storeQuery(connection, query, directory) : undefined;
    this.#stored = { rowSets, deadLetters };
    await Promise.all(
      [misfits, ...tables.map(({ spool }) => spool)].map(({ path }) => rm(path, { force: true })),
    );
    const paths = [...rowSets.map(({ path }) => path), ...(deadLetters ? [deadLetters] : [])];
    const files = await Promise.all(paths.map((path) => stat(path)));
    this.size = files.reduce((sum, { size }) => sum + size, records.file.size);
  }

  /** Once it is stored, and no message is left to make of them. */
  async dropRecords(): Promise<void> {
    const { file } = this.#spooled.records;
    this.size -= file.size;
    await rm(file.path, { force: true });
  }
}
