/**
 * Splits rows into one local file for each partition.
 *
 * DuckDB holds buffers for every partition that a COPY meets, so no COPY here may meet many. Rows
 * are hashed into a few spill files by their partition. A spill that holds one partition, as nearly all do
 * in a stream, is done after that single pass. Any other is split again.
 */
import { rm } from 'node:fs/promises';
import { leavesOf, spareName } from './columns.ts';
import { copyGrouped, copyWhole, ON_ONE_THREAD, type FileLayout } from './copy.ts';
import type { ParquetFile } from './footer.ts';
import {
  provenPartition,
  toPartition,
  type Partition,
  type PartitionKey,
} from './partition-keys.ts';
import { quoteString, scanParquet } from './sql.ts';
import { columnStatistics } from './statistics.ts';
import { unlessOutOfMemory, type Workspace } from './workspace.ts';

export const MAX_SPILLS = 32;
/** Each spill has buffers for each column, so a wide table gets fewer spills. */
const MAX_COLUMN_BUFFERS = 512;
const FRUGAL_SPILLS = 4;

export interface PartitionFile {
  file: ParquetFile;
  partition: Partition;
}

interface Spill extends PartitionFile {
  partitionCount: number;
}

export class Partitioner {
  readonly #workspace: Workspace;
  readonly #layout: FileLayout;
  readonly #keys: PartitionKey[];
  readonly #maxSpills: number;
  /** Set once the rows have proved too wide to fill several spills at once. */
  #isFrugal = false;

  constructor(workspace: Workspace, layout: FileLayout, keys: PartitionKey[]) {
    this.#workspace = workspace;
    this.#layout = layout;
    this.#keys = keys;
    const affordable = Math.floor(MAX_COLUMN_BUFFERS / leavesOf(layout.schema).length);
    this.#maxSpills = Math.max(2, Math.min(MAX_SPILLS, affordable));
  }

  async *split(relation: string): AsyncGenerator<PartitionFile> {
    const files =
      (await this.#splitInOnePass(relation, this.#firstSpill())) ??
      (await copyWhole(this.#workspace, this.#layout, relation));
    yield* this.#separate(files, 0);
  }

  async *#separate(files: ParquetFile[], depth: number): AsyncGenerator<PartitionFile> {
    for (const spill of await this.#survey(files)) {
      if (spill.partitionCount === 1) yield spill;
      else yield* this.#separate(await this.#splitSpill(spill, depth), depth + 1);
    }
  }

  async #splitInOnePass(relation: string, spillOfRow: string): Promise<ParquetFile[] | undefined> {
    if (this.#isFrugal) return undefined;
    const files = await unlessOutOfMemory(
      copyGrouped(this.#workspace, this.#layout, relation, spillOfRow),
    );
    this.#isFrugal = files === undefined;
    return files;
  }

  async #splitSpill({ file, partitionCount }: Spill, depth: number): Promise<ParquetFile[]> {
    const scan = scanParquet([file.path]);
    const hash = this.#saltedHash(depth);
    const halfFullSpills = Math.min(
      this.#maxSpills,
      Math.ceil((2 * partitionCount) / this.#maxSpills),
    );
    const spillOfRow = partitionCount <= this.#maxSpills ? hash : `${hash} % ${halfFullSpills}`;
    const files =
      (await this.#splitInOnePass(scan, spillOfRow)) ?? (await this.#splitInPasses(scan, hash));
    await rm(file.path);
    return files;
  }

  async #splitInPasses(scan: string, hash: string): Promise<ParquetFile[]> {
    const files: ParquetFile[] = [];
    for (let spill = 0; spill < FRUGAL_SPILLS; spill++) {
      const rows = `(FROM ${scan} WHERE ${hash} % ${FRUGAL_SPILLS} = ${spill} ${ON_ONE_THREAD})`;
      files.push(...(await copyWhole(this.#workspace, this.#layout, rows)));
    }
    return files;
  }

  /** Neighbouring days, hours or buckets never share a spill. */
  #firstSpill(): string {
    const terms = this.#keys.map(({ sql, transform }, index) => {
      const isOrdinal = transform !== 'identity' && !transform.startsWith('truncate');
      const number = isOrdinal ? `coalesce(${sql}, -1)` : `hash(${sql}) % ${this.#maxSpills}`;
      return `CAST(${number} AS BIGINT) * ${2 * index + 1}`;
    });
    return `((${terms.join(' + ')}) % ${this.#maxSpills} + ${this.#maxSpills}) % ${this.#maxSpills}`;
  }

  /** The depth salts the hash, so that partitions which shared a spill part in the next pass. */
  #saltedHash(depth: number): string {
    const parts = this.#keys.map(({ sql }) => `coalesce(md5(CAST(${sql} AS VARCHAR)), '-')`);
    return `md5_number_lower(concat(${depth}, ${parts.join(', ')}))`;
  }

  async #survey(files: ParquetFile[]): Promise<Spill[]> {
    const leaves = leavesOf(this.#layout.schema);
    const spills: Spill[] = [];
    const unproven: ParquetFile[] = [];
    for (const file of files) {
      const partition = provenPartition(this.#keys, columnStatistics(file, leaves));
      if (partition) spills.push({ file, partition, partitionCount: 1 });
      else unproven.push(file);
    }
    return unproven.length === 0 ? spills : [...spills, ...(await this.#countPartitions(unproven))];
  }

  /** Reads only the columns that the table is partitioned by. */
  async #countPartitions(files: ParquetFile[]): Promise<Spill[]> {
    const pathColumn = spareName(this.#layout.schema);
    const paths = files.map((file) => file.path);
    const rows = await this.#workspace.rows(`
      SELECT path, count(*), first(COLUMNS(* EXCLUDE (path))) FROM (
        SELECT DISTINCT ${pathColumn}, ${this.#keys.map((key) => key.sql).join(', ')}
        FROM ${scanParquet(paths, `filename = ${quoteString(pathColumn)}`)}
      ) AS partitions(path, ${this.#keys.map((_, index) => `key${index}`).join(', ')})
      GROUP BY path`);
    return files.map((file) => {
      const row = rows.find(([path]) => path === file.path);
      if (!row) throw new Error(`DuckDB read no rows back from ${file.path}`);
      const [, count, ...values] = row;
      return { file, partition: toPartition(this.#keys, values), partitionCount: Number(count) };
    });
  }
}
