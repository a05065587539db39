/**
 * Sorts a local file. DuckDB's external sort does not fit in a small memory limit beside a Parquet
 * reader and writer, so a large file is cut into ranges of keys that are each sorted in memory.
 */
import { rm } from 'node:fs/promises';
import { copySized, copyWhole, ON_ONE_THREAD, type FileLayout } from './copy.ts';
import type { ParquetFile } from './footer.ts';
import { scanParquet } from './sql.ts';
import { literalSql, toLiteral } from './values.ts';
import { unlessOutOfMemory, type Workspace } from './workspace.ts';

const MAX_SORT_BYTES = 32 * 2 ** 20;
const PIVOT_SAMPLE_ROWS = 101;

export class Sorter {
  readonly #workspace: Workspace;
  readonly #layout: FileLayout;
  readonly #key: string;

  constructor(workspace: Workspace, layout: FileLayout, key: string) {
    this.#workspace = workspace;
    this.#layout = layout;
    this.#key = key;
  }

  /** Replaces a file with files of the target size, in order within and across them. */
  async sort(file: ParquetFile): Promise<ParquetFile[]> {
    const sorted = await this.#sortInMemory(file);
    if (sorted) return sorted;
    const paths = (await this.#sortByRanges(file)).map((range) => range.path);
    const rows = `(FROM ${scanParquet(paths)} ${ON_ONE_THREAD})`;
    const files = await copySized(this.#workspace, this.#layout, rows);
    await Promise.all(paths.map((path) => rm(path)));
    return files;
  }

  async #sortInMemory(file: ParquetFile): Promise<ParquetFile[] | undefined> {
    if (file.rowCount === 1) return [file];
    if (file.uncompressedBytes > MAX_SORT_BYTES) return undefined;
    const rows = `(FROM (FROM ${scanParquet([file.path])} ORDER BY ${this.#key}) ${ON_ONE_THREAD})`;
    // Dictionaries can make a file far smaller than its rows.
    const files = await unlessOutOfMemory(copySized(this.#workspace, this.#layout, rows));
    if (files) await rm(file.path);
    return files;
  }

  async #sortByRanges(file: ParquetFile): Promise<ParquetFile[]> {
    const scan = scanParquet([file.path]);
    const [median] = await this.#workspace.rows(`
      SELECT quantile_disc(key, 0.5)
      FROM (SELECT ${this.#key} AS key FROM ${scan}) USING SAMPLE ${PIVOT_SAMPLE_ROWS} ROWS`);
    const pivot = literalSql('binary', toLiteral(median?.[0] ?? null));
    const sorted: ParquetFile[] = [];
    for (const comparison of ['<', '=', '>']) {
      const rows = `(FROM ${scan} WHERE ${this.#key} ${comparison} ${pivot} ${ON_ONE_THREAD})`;
      for (const range of await copyWhole(this.#workspace, this.#layout, rows)) {
        const files = comparison === '=' ? [range] : await this.#sortInMemory(range);
        sorted.push(...(files ?? (await this.#sortByRanges(range))));
      }
    }
    await rm(file.path);
    return sorted;
  }
}
