/**
 * DuckDB writes fixed[L] as plain binary, which PyIceberg refuses. So a file with such a column is
 * encoded again here, value by value, one row group at a time.
 */
import { brotliCompressSync, constants, gzipSync } from 'node:zlib';
import {
  DuckDBListValue,
  DuckDBMapValue,
  DuckDBStructValue,
  type DuckDBValue,
} from '@duckdb/node-api';
import type { CompressionCodec } from 'hyparquet';
import { fileWriter, ParquetWriter } from 'hyparquet-writer';
import { IN_ORDER, type FileLayout } from './copy.ts';
import { parquetSchemaOf } from './fixed-schema.ts';
import { inspectFile, type ParquetFile } from './footer.ts';
import type { Codec } from './properties.ts';
import { scanParquet } from './sql.ts';
import { toLiteral } from './values.ts';
import type { Workspace } from './workspace.ts';

/** Of the estimated size on the heap. */
const MAX_ROW_GROUP_BYTES = 8 * 2 ** 20;
const BYTES_PER_VALUE = 32;

/** Node 20 cannot compress with zstd, so gzip stands in for it, and snappy for lz4. */
const CODECS: Record<Codec, CompressionCodec> = {
  zstd: 'GZIP',
  gzip: 'GZIP',
  brotli: 'BROTLI',
  snappy: 'SNAPPY',
  lz4: 'SNAPPY',
  lz4_raw: 'SNAPPY',
  uncompressed: 'UNCOMPRESSED',
};

const COMPRESSORS = {
  GZIP: (bytes: Uint8Array): Uint8Array => gzipSync(bytes, { level: 1 }),
  BROTLI: (bytes: Uint8Array): Uint8Array =>
    brotliCompressSync(bytes, { params: { [constants.BROTLI_PARAM_QUALITY]: 1 } }),
};

export async function rewriteWithFixedColumns(
  workspace: Workspace,
  { schema, codec }: FileLayout,
  draft: ParquetFile,
): Promise<ParquetFile> {
  const path = workspace.newPath();
  const writer = new ParquetWriter({
    writer: fileWriter(path),
    schema: parquetSchemaOf(schema),
    codec: CODECS[codec],
    compressors: COMPRESSORS,
  });
  for await (const rows of rowGroups(workspace, draft.path)) {
    const columnData = schema.fields.map(({ name }, index) => ({
      name,
      data: rows.map((row) => row[index]),
    }));
    await writer.write({ columnData, rowGroupSize: rows.length });
  }
  await writer.finish();
  const file = await inspectFile(path);
  // A stream that fails in DuckDB just ends.
  if (file.rowCount !== draft.rowCount) {
    throw new Error(`DuckDB read back ${file.rowCount} of a file's ${draft.rowCount} rows`);
  }
  return file;
}

async function* rowGroups(workspace: Workspace, path: string): AsyncGenerator<unknown[][]> {
  const result = await workspace.connection.stream(`FROM ${scanParquet([path])} ${IN_ORDER}`);
  let group = new RowGroup();
  for await (const chunk of result) {
    workspace.signal.throwIfAborted();
    for (let index = 0; index < chunk.rowCount; index++) {
      group.add(chunk.getRowValues(index));
      if (group.bytes < MAX_ROW_GROUP_BYTES) continue;
      yield group.rows;
      group = new RowGroup();
    }
  }
  if (group.rows.length > 0) yield group.rows;
}

/** Rows in the form that hyparquet-writer takes. */
class RowGroup {
  readonly rows: unknown[][] = [];
  bytes = 0;

  add(row: DuckDBValue[]): void {
    this.rows.push(row.map((value) => this.#convert(value)));
  }

  #convert(value: DuckDBValue): unknown {
    this.bytes += BYTES_PER_VALUE;
    if (value instanceof DuckDBListValue) return value.items.map((item) => this.#convert(item));
    if (value instanceof DuckDBMapValue) {
      return value.entries.map((entry) => [this.#convert(entry.key), this.#convert(entry.value)]);
    }
    if (value instanceof DuckDBStructValue) {
      const entries = Object.entries(value.entries);
      return Object.fromEntries(entries.map(([name, item]) => [name, this.#convert(item)]));
    }
    const literal = toLiteral(value);
    if (typeof literal === 'string' || literal instanceof Uint8Array) this.bytes += literal.length;
    return literal;
  }
}
