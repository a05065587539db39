import { setImmediate } from 'node:timers/promises';
import type { Table } from '../catalog/catalog.ts';
import { IcebergError } from '../errors.ts';
import { inGroups, withColumns } from '../parquet/columns-of-files.ts';
import type { PositionSet } from '../parquet/position-set.ts';
import type { Workspace } from '../parquet/workspace.ts';
import type { DataFile } from '../spec/data-file.ts';
import type { KeyCache } from './key-cache.ts';
import { fieldsOf, FILE, hashKeys, type KeyColumns, ROW, widthOf } from './key-hashes.ts';
import { mergeRuns } from './merge.ts';
import type { Records } from './records.ts';
import { type OnMatch, type Run, RunDamaged } from './run.ts';

/** Keys are looked up this many blocks at a time, so that the process goes on answering. */
const PROBE_BLOCKS = 1024;
const LEAST_RUNS_TO_MERGE = 4;

/** A live data file, with the positions that are deleted. */
export interface StoredFile {
  file: DataFile;
  deleted: PositionSet;
}

export interface Search<T extends StoredFile> {
  workspace: Workspace;
  table: Table;
  /** The records of the keys to find. */
  keys: Run;
  files: T[];
}

/** The records of a key and of its row, each by the index of its first word. */
export interface Match {
  key: Uint32Array;
  keyAt: number;
  row: Uint32Array;
  rowAt: number;
}

type OnRow<T> = (file: T, match: Match) => void;

interface IndexedFile {
  number: number;
  /** Rows that the runs may lack, since they were deleted. */
  omitted: PositionSet;
}

/**
 * Finds the rows of a table that have some keys. Its runs name data files, which never change, so
 * none is ever stale. Whatever they lack is read from the files, and kept if there is room.
 */
export class KeyIndex {
  readonly #columns: KeyColumns;
  readonly #cache: KeyCache;
  /** By path. All of each one's rows are in the runs. */
  readonly #files = new Map<string, IndexedFile>();
  /** With how many records it has of each file, by that one's number. */
  readonly #runs = new Map<Run, Map<number, number>>();
  #nextNumber = 0;

  constructor(columns: KeyColumns, cache: KeyCache) {
    this.#columns = columns;
    this.#cache = cache;
  }

  /** Gives `onRow` each row of the files that has one of the keys and is not deleted, perhaps twice. */
  async search<T extends StoredFile>(search: Search<T>, onRow: OnRow<T>): Promise<void> {
    const known = new Map<number, T>();
    for (const stored of search.files) {
      const indexed = this.#files.get(stored.file.path);
      // A rollback can bring deleted rows back.
      if (indexed && stored.deleted.contains(indexed.omitted)) {
        indexed.omitted = stored.deleted;
        known.set(indexed.number, stored);
      } else this.#files.delete(stored.file.path);
    }
    await this.#searchRuns(search, known, onRow);
    const unindexed = search.files.filter(({ file }) => !this.#files.has(file.path));
    for (const group of inGroups(unindexed))
      await this.#searchFiles({ ...search, files: group }, onRow);
    await this.#merge();
  }

  /** Forgets the files that the table no longer has. */
  retain(isLive: (path: string) => boolean): void {
    for (const path of this.#files.keys()) if (!isLive(path)) this.#files.delete(path);
    const numbers = this.#byNumber();
    for (const [run, counts] of this.#runs)
      if (![...counts.keys()].some((number) => numbers.has(number))) this.#cache.evict(run);
  }

  async #searchRuns<T extends StoredFile>(
    { workspace, keys }: Search<T>,
    known: Map<number, T>,
    onRow: OnRow<T>,
  ): Promise<void> {
    const runs = [...this.#runs]
      .filter(([, counts]) => [...counts.keys()].some((number) => known.has(number)))
      .map(([run]) => run);
    const report = reporter(known, onRow);
    for (const batch of runs.length > 0 ? keys.batches(PROBE_BLOCKS) : []) {
      for (const run of runs) if (this.#runs.has(run)) this.#searchRun(run, batch, report);
      await setImmediate();
      workspace.signal.throwIfAborted();
    }
  }

  #searchRun(run: Run, batch: Records, report: OnMatch): void {
    this.#cache.touch(run);
    try {
      run.search(batch, report);
    } catch (error) {
      if (!(error instanceof RunDamaged)) throw error;
      this.#cache.evict(run);
    }
  }

  async #searchFiles<T extends StoredFile>(
    { workspace, table, keys, files: group }: Search<T>,
    onRow: OnRow<T>,
  ): Promise<void> {
    const first = this.#nextNumber;
    this.#nextNumber += group.length;
    const report = reporter(new Map(group.map((stored, at) => [first + at, stored])), onRow);
    const files = group.map(({ file }) => file);
    const rows = files.reduce((sum, { recordCount }) => sum + recordCount, 0);
    const written: (Run | undefined)[] = [];
    const isKept = this.#cache.makeRoom(4 * widthOf(this.#columns) * rows);
    const numberOf = (file: number, row: number): number | undefined =>
      group[file]?.deleted.has(row) ? undefined : first + file;
    const read = await withColumns(
      workspace,
      { table, files, fields: fieldsOf(this.#columns) },
      (sql) =>
        hashKeys(workspace, { ...this.#columns, rows: sql, numberOf }, (sorted) => {
          keys.search(sorted, (row, rowAt, key, keyAt) => report(key, keyAt, row, rowAt));
          if (isKept) written.push(this.#store(sorted));
        }),
    );
    if (read !== rows) {
      const message = `${files[0]?.path ?? ''}, or a file read with it, has other rows than its manifest says`;
      throw new IcebergError('Invalid', `${message}: ${read} in all, not ${rows}`);
    }
    if (!isKept || !written.every((run) => run && this.#runs.has(run))) return;
    group.forEach(({ file, deleted }, at) =>
      this.#files.set(file.path, { number: first + at, omitted: deleted }),
    );
  }

  /** Undefined if the disk refuses it. */
  #store(sorted: Records): Run | undefined {
    const counts = new Map<number, number>();
    for (let at = FILE; at < sorted.words.length; at += sorted.width) {
      const number = sorted.words[at] ?? 0;
      counts.set(number, (counts.get(number) ?? 0) + 1);
    }
    try {
      const run = this.#newRun(counts);
      run.append(sorted);
      return run;
    } catch {
      this.#cache.clear();
      return undefined;
    }
  }

  #newRun(counts: Map<number, number>): Run {
    const run = this.#cache.newRun(widthOf(this.#columns), () => {
      const lost = this.#runs.get(run);
      this.#runs.delete(run);
      for (const [path, { number }] of this.#files) if (lost?.has(number)) this.#files.delete(path);
    });
    this.#runs.set(run, counts);
    return run;
  }

  #byNumber(): Map<number, IndexedFile> {
    return new Map([...this.#files.values()].map((indexed) => [indexed.number, indexed]));
  }

  /** Merges runs of about one size, and any that is mostly of rows that are gone. */
  async #merge(): Promise<void> {
    const files = this.#byNumber();
    const liveIn = (run: Run): number =>
      [...(this.#runs.get(run) ?? [])].reduce((sum, [number, count]) => {
        const { rows = 0, size = 0 } = files.get(number)?.omitted ?? {};
        return sum + Math.min(count, rows - size);
      }, 0);
    const runs = [...this.#runs.keys()];
    const stale = runs.filter((run) => 2 * liveIn(run) < run.count);
    const due = [...new Set([...similarRuns(runs), ...stale])];
    for (const run of due) this.#cache.touch(run);
    // With too little room for them all, later searches merge the rest.
    for (
      let count = due.length;
      count > 0;
      count = count >= 2 * LEAST_RUNS_TO_MERGE ? count >> 1 : 0
    ) {
      const inputs = due.slice(0, count);
      const records = inputs.reduce((sum, run) => sum + liveIn(run), 0);
      if (this.#cache.makeRoom(4 * widthOf(this.#columns) * records))
        return this.#replace(inputs, files);
    }
    for (const run of stale) this.#cache.evict(run);
  }

  async #replace(inputs: Run[], files: Map<number, IndexedFile>): Promise<void> {
    const counts = new Map<number, number>();
    let output: Run | undefined;
    try {
      output = this.#newRun(counts);
      await mergeRuns(inputs, output, (words, at) => {
        const number = words[at + FILE] ?? 0;
        if (files.get(number)?.omitted.has(words[at + ROW] ?? 0) !== false) return false;
        counts.set(number, (counts.get(number) ?? 0) + 1);
        return true;
      });
      // The output may have been evicted meanwhile.
      for (const run of this.#runs.has(output) ? inputs : [output]) this.#discard(run);
    } catch (error) {
      // If the disk refuses it, the inputs serve as they are.
      if (error instanceof RunDamaged) this.#cache.evict(error.run);
      if (output) this.#discard(output);
    }
  }

  /** For a run whose records are in others too. */
  #discard(run: Run): void {
    this.#runs.delete(run);
    this.#cache.evict(run);
  }
}

/** The smallest runs, as far as none outweighs the rest, so that a record is merged only a few times. */
function similarRuns(runs: Run[]): Run[] {
  const ascending = runs.toSorted((a, b) => a.count - b.count);
  let [total, length] = [0, 0];
  ascending.forEach(({ count }, at) => {
    if (2 * count <= total) length = at + 1;
    total += count;
  });
  return length >= LEAST_RUNS_TO_MERGE ? ascending.slice(0, length) : [];
}

function reporter<T extends StoredFile>(files: Map<number, T>, onRow: OnRow<T>): OnMatch {
  return (key, keyAt, row, rowAt) => {
    const stored = files.get(row[rowAt + FILE] ?? 0);
    if (stored && !stored.deleted.has(row[rowAt + ROW] ?? 0))
      onRow(stored, { key, keyAt, row, rowAt });
  };
}
