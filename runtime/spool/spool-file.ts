import { closeSync, constants, openSync, truncateSync, writeSync, writevSync } from 'node:fs';
import type { ColumnChunk, Encoding, RowGroup } from 'hyparquet';
import { ByteWriter } from 'hyparquet-writer/src/bytewriter.js';
import { writePageHeader } from 'hyparquet-writer/src/datapage.js';
import { writeMetadata } from 'hyparquet-writer/src/metadata.js';
import { randomUUID } from 'node:crypto';
import type { Column } from './column.ts';
import type { Layout } from './layout.ts';
import type { SpareFiles } from './spare-files.ts';

/** What a spool holds in memory before it writes. */
const ROW_GROUP_BYTES = 4 * 2 ** 20;
/** The footer, which stays in memory, grows with row groups times columns: wide rows get larger groups. */
const ROW_GROUP_BYTES_PER_COLUMN = 32 * 2 ** 10;
/** A smaller row is not worth measuring. */
const LARGE_ROW_BYTES = 2 ** 20;
/** What DuckDB's vectors take for each entry, beside any text. */
const BYTES_PER_ENTRY = 16;
const ENCODINGS: Encoding[] = ['PLAIN', 'RLE'];
const MAGIC = Buffer.from('PAR1');

const pageHeader = new ByteWriter();

/**
 * Rows on their way to DuckDB, as a local Parquet file with no compression, dictionary or
 * statistics: writing it and reading it each cost little more than a copy.
 */
export class SpoolFile {
  readonly path: string;
  rows = 0;
  bufferedBytes = 0;
  /** What DuckDB needs to hold the largest row, with those before it in its row group. 0 if none is large. */
  largestRow = 0;
  readonly #layouts: Layout[];
  readonly #columns: Column[];
  readonly #rowGroups: RowGroup[] = [];
  readonly #rowGroupBytes: number;
  readonly #spares: SpareFiles | undefined;
  #written = 0;
  #bufferedRows = 0;

  constructor(directory: string, layouts: Layout[], spares?: SpareFiles) {
    this.#spares = spares;
    this.path = `${directory}/${randomUUID()}`;
    this.#layouts = layouts;
    this.#columns = layouts.flatMap((layout) => layout.columns);
    this.#rowGroupBytes = Math.max(
      ROW_GROUP_BYTES,
      this.#columns.length * ROW_GROUP_BYTES_PER_COLUMN,
    );
  }

  get size(): number {
    return this.#written + this.bufferedBytes;
  }

  /** Accepts the rows that have been added to the columns. */
  keepRows(count: number): void {
    let bytes = 0;
    for (const column of this.#columns) bytes += column.keep();
    if (bytes - this.bufferedBytes >= count * LARGE_ROW_BYTES) {
      const entries = this.#columns.reduce((sum, column) => sum + column.entries, 0);
      this.largestRow = Math.max(this.largestRow, bytes + entries * BYTES_PER_ENTRY);
    }
    this.bufferedBytes = bytes;
    this.#bufferedRows += count;
    this.rows += count;
    if (bytes < this.#rowGroupBytes) return;
    if (this.#written === 0) this.#spares?.takeAs(this.path);
    this.#flush();
  }

  revertRow(): void {
    for (const column of this.#columns) column.revert();
  }

  /** Writes what it holds, and gives back the memory. */
  release(): void {
    if (this.#bufferedRows > 0) this.#flush();
    for (const column of this.#columns) column.values.shrink();
  }

  /** Completes the file, even one with no rows. */
  finish(): void {
    this.release();
    const footer = new ByteWriter();
    writeMetadata(footer, {
      version: 1,
      schema: [
        { name: 'spool', num_children: this.#layouts.length },
        ...this.#layouts.flatMap((layout) => layout.elements),
      ],
      num_rows: BigInt(this.rows),
      row_groups: this.#rowGroups,
      metadata_length: 0,
    });
    this.#append([footer.getBytes(), MAGIC]);
    // A spare file may be longer.
    truncateSync(this.path, this.#written);
  }

  #flush(): void {
    const parts: Uint8Array[] = [];
    let start = Math.max(this.#written, MAGIC.length);
    const columns = this.#columns.map((column) => {
      const page = withHeader(column.page(), column.entries);
      const size = sizeOf(page);
      parts.push(...page);
      start += size;
      return chunkOf(column, start - size, size);
    });
    this.#append(parts);
    for (const column of this.#columns) column.clear();
    this.#rowGroups.push({
      columns,
      total_byte_size: BigInt(this.bufferedBytes),
      num_rows: BigInt(this.#bufferedRows),
    });
    this.bufferedBytes = 0;
    this.#bufferedRows = 0;
  }

  /**
   * It blocks, so that the columns can be refilled at once. The file is open only for this long,
   * since a checkpoint may have thousands.
   */
  #append(parts: Uint8Array[]): void {
    const all = this.#written === 0 ? [MAGIC, ...parts] : parts;
    const descriptor = openSync(this.path, constants.O_WRONLY | constants.O_CREAT);
    try {
      let done = writevSync(descriptor, all, this.#written);
      // Only a write of the rest says why, as on a full disk.
      while (done < sizeOf(all))
        done += writeSync(descriptor, Buffer.concat(all), done, undefined, this.#written + done);
      this.#written += done;
    } finally {
      closeSync(descriptor);
    }
  }
}

function sizeOf(parts: Uint8Array[]): number {
  return parts.reduce((size, { length }) => size + length, 0);
}

function withHeader(page: Uint8Array[], entries: number): Uint8Array[] {
  const size = sizeOf(page);
  pageHeader.index = pageHeader.offset = 0;
  writePageHeader(pageHeader, {
    type: 'DATA_PAGE',
    uncompressed_page_size: size,
    compressed_page_size: size,
    data_page_header: {
      num_values: entries,
      encoding: 'PLAIN',
      definition_level_encoding: 'RLE',
      repetition_level_encoding: 'RLE',
    },
  });
  return [Buffer.from(pageHeader.getBytes()), ...page];
}

function chunkOf({ element, path, entries }: Column, start: number, size: number): ColumnChunk {
  const [offset, bytes] = [BigInt(start), BigInt(size)];
  return {
    file_offset: offset,
    meta_data: {
      type: element.type ?? 'BYTE_ARRAY',
      encodings: ENCODINGS,
      path_in_schema: path,
      codec: 'UNCOMPRESSED',
      num_values: BigInt(entries),
      total_uncompressed_size: bytes,
      total_compressed_size: bytes,
      data_page_offset: offset,
    },
  };
}
