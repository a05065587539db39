/** Copies some columns of a remote Parquet file. The local file has holes where the others would be. */
import { randomUUID } from 'node:crypto';
import { type FileHandle, open } from 'node:fs/promises';
import { join } from 'node:path';
import { parquetMetadata, parquetSchema } from 'hyparquet/src/metadata.js';
import { IcebergError } from '../errors.ts';
import type { DataFile } from '../spec/data-file.ts';
import type { ByteRange, Storage } from '../storage/storage.ts';
import { readFooter, TRAILER_BYTES } from './footer.ts';

/** Most footers fit. */
const TAIL_BYTES = 64 * 1024;
const MAX_REQUEST_BYTES = 4 * 2 ** 20;
/** A smaller gap costs less than another request. */
const LEAST_GAP_BYTES = 64 * 1024;

/** @param skipped the ids of the top-level columns that will not be read */
export async function copyColumns(
  storage: Required<Pick<Storage, 'readRange'>>,
  { path, sizeInBytes: size }: DataFile,
  { skipped, directory }: { skipped: ReadonlySet<number>; directory: string },
): Promise<string> {
  const local = join(directory, randomUUID());
  const file = await open(local, 'wx+');
  const copy = async ({ start, end }: ByteRange): Promise<void> => {
    for (let at = start; at < end; at += MAX_REQUEST_BYTES) {
      const range = { start: at, end: Math.min(end, at + MAX_REQUEST_BYTES) };
      const bytes = await storage.readRange(path, range);
      if (bytes.length !== range.end - at)
        throw new IcebergError('Invalid', `cannot read ${path}: it does not have ${size} bytes`);
      await writeAt(file, bytes, at);
    }
  };
  try {
    const tail = Math.max(0, size - TAIL_BYTES);
    await copy({ start: tail, end: size });
    const { buffer: length } = await file.read(Buffer.alloc(4), 0, 4, size - TRAILER_BYTES);
    await copy({ start: Math.max(0, size - TRAILER_BYTES - length.readUInt32LE()), end: tail });
    for (const range of await rangesOf(local, skipped)) await copy(range);
    return local;
  } finally {
    await file.close();
  }
}

async function writeAt(file: FileHandle, bytes: Buffer, position: number): Promise<void> {
  for (let done = 0; done < bytes.length;)
    done += (await file.write(bytes, done, bytes.length - done, position + done)).bytesWritten;
}

async function rangesOf(path: string, skipped: ReadonlySet<number>): Promise<ByteRange[]> {
  const { footer, sizeInBytes } = await readFooter(path);
  const metadata = parquetMetadata(footer, { geoparquet: false });
  const names = new Set(
    parquetSchema(metadata).children.flatMap(({ element: { name, field_id: id } }) =>
      id !== undefined && skipped.has(id) ? name : [],
    ),
  );
  const chunks = metadata.row_groups
    .flatMap(({ columns }) => columns.flatMap(({ meta_data: chunk }) => chunk ?? []))
    .filter(({ path_in_schema: [name = ''] }) => !names.has(name))
    .flatMap((chunk) => {
      const start = Number(chunk.dictionary_page_offset) || Number(chunk.data_page_offset);
      const pages = { start, end: start + Number(chunk.total_compressed_size) };
      const filter = Number(chunk.bloom_filter_offset);
      // Older writers do not say where a Bloom filter ends, so all that follows it is taken.
      const length = chunk.bloom_filter_length ?? Infinity;
      return filter ? [pages, { start: filter, end: filter + length }] : [pages];
    })
    .sort((a, b) => a.start - b.start);
  const ranges: ByteRange[] = [];
  for (const { start, end: given } of chunks) {
    const [last, end] = [ranges.at(-1), Math.min(given, sizeInBytes)];
    if (last && start < last.end + LEAST_GAP_BYTES) last.end = Math.max(last.end, end);
    else ranges.push({ start, end });
  }
  return ranges;
}
