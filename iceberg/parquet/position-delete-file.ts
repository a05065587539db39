/**
 * Encodes format v2's position delete file for one data file. A checkpoint may write hundreds, each
 * with all of its data file's deletes, which through DuckDB would cost a query and a scan apiece.
 */
import type { ColumnChunk, PageHeader, SchemaElement } from 'hyparquet';
import { ByteWriter } from 'hyparquet-writer/src/bytewriter.js';
import { writePageHeader } from 'hyparquet-writer/src/datapage.js';
import { writeMetadata } from 'hyparquet-writer/src/metadata.js';
import snappy from 'snappy';
import { POSITION, POSITION_PATH } from '../table/delete-index.ts';
import type { PositionSet } from './position-set.ts';

const MAGIC = Buffer.from('PAR1');
const POSITIONS_PER_PAGE = 2 ** 17;
const PATH_COLUMN: SchemaElement = {
  ...{ name: POSITION_PATH.name, field_id: POSITION_PATH.id, repetition_type: 'REQUIRED' },
  ...{ type: 'BYTE_ARRAY', converted_type: 'UTF8', logical_type: { type: 'STRING' } },
};
const POSITION_COLUMN: SchemaElement = {
  ...{ name: POSITION.name, field_id: POSITION.id, repetition_type: 'REQUIRED' },
  type: 'INT64',
};
const LEVELS = { definition_level_encoding: 'RLE', repetition_level_encoding: 'RLE' } as const;

export function encodePositionDeletes(dataPath: string, positions: PositionSet): Buffer {
  const file = new FileWriter(positions.size);
  file.writePaths(dataPath);
  file.writePositions(positions);
  return file.finish();
}

class FileWriter {
  readonly #out = new ByteWriter();
  readonly #rows: number;
  readonly #columns: ColumnChunk[] = [];
  /** What the pages of the open column would take uncompressed. */
  #plainBytes = 0;

  constructor(rows: number) {
    this.#rows = rows;
    this.#out.appendBytes(MAGIC);
  }

  /** A dictionary of the one path, and one run of its index. */
  writePaths(path: string): void {
    const start = this.#out.offset;
    const [entry, run] = [new ByteWriter(), new ByteWriter()];
    entry.appendUint32(Buffer.byteLength(path));
    entry.appendBytes(Buffer.from(path));
    this.#writePage(entry.getBytes(), {
      type: 'DICTIONARY_PAGE',
      dictionary_page_header: { num_values: 1, encoding: 'PLAIN_DICTIONARY' },
    });
    const dataStart = this.#out.offset;
    run.appendUint8(1);
    run.appendVarInt(2 * this.#rows);
    run.appendUint8(0);
    this.#writePage(run.getBytes(), {
      type: 'DATA_PAGE',
      data_page_header: { num_values: this.#rows, encoding: 'PLAIN_DICTIONARY', ...LEVELS },
    });
    this.#endColumn(PATH_COLUMN, start, dataStart);
  }

  writePositions(positions: PositionSet): void {
    const start = this.#out.offset;
    // The high word of each stays 0.
    const page = new Uint32Array(2 * Math.min(this.#rows, POSITIONS_PER_PAGE));
    let count = 0;
    const flush = (): void => {
      this.#writePage(new Uint8Array(page.buffer, 0, 8 * count), {
        type: 'DATA_PAGE',
        data_page_header: { num_values: count, encoding: 'PLAIN', ...LEVELS },
      });
      count = 0;
    };
    positions.forEach((position) => {
      page[2 * count++] = position;
      if (count === POSITIONS_PER_PAGE) flush();
    });
    if (count > 0) flush();
    this.#endColumn(POSITION_COLUMN, start, start);
  }

  finish(): Buffer {
    const rows = BigInt(this.#rows);
    const bytes = this.#columns.reduce(
      (sum, column) => sum + (column.meta_data?.total_uncompressed_size ?? 0n),
      0n,
    );
    writeMetadata(this.#out, {
      version: 1,
      schema: [{ name: 'table', num_children: 2 }, PATH_COLUMN, POSITION_COLUMN],
      num_rows: rows,
      row_groups: [{ columns: this.#columns, total_byte_size: bytes, num_rows: rows }],
      created_by: 'frazil version 0.1.0 (build 0)',
      metadata_length: 0,
    });
    this.#out.appendBytes(MAGIC);
    return Buffer.from(this.#out.getBytes());
  }

  #writePage(
    values: Uint8Array,
    header: Omit<PageHeader, 'uncompressed_page_size' | 'compressed_page_size'>,
  ): void {
    const [start, compressed] = [this.#out.offset, snappy.compressSync(values)];
    writePageHeader(this.#out, {
      ...header,
      uncompressed_page_size: values.length,
      compressed_page_size: compressed.length,
    });
    this.#plainBytes += this.#out.offset - start + values.length;
    this.#out.appendBytes(compressed);
  }

  #endColumn({ name, type = 'INT64' }: SchemaElement, start: number, dataStart: number): void {
    const hasDictionary = dataStart > start;
    this.#columns.push({
      file_offset: BigInt(start),
      meta_data: {
        type,
        encodings: [hasDictionary ? 'PLAIN_DICTIONARY' : 'PLAIN', 'RLE'],
        path_in_schema: [name],
        codec: 'SNAPPY',
        num_values: BigInt(this.#rows),
        total_uncompressed_size: BigInt(this.#plainBytes),
        total_compressed_size: BigInt(this.#out.offset - start),
        data_page_offset: BigInt(dataStart),
        ...(hasDictionary && { dictionary_page_offset: BigInt(start) }),
      },
    });
    this.#plainBytes = 0;
  }
}
