/** How much of a container's cores and memory DuckDB may use. */
import { availableParallelism, totalmem } from 'node:os';
import { WRITER_SETTINGS } from '../../../iceberg/parquet/writer.ts';

/** Node's thread fills the spools, on a core of its own, and cannot feed more than these. */
const MAX_THREADS = 4;
const LEAST_MIB = 192;
/** The rest is for Node, for buffers, and for what DuckDB does not count. */
const SHARE = 3 / 16;
const DEFAULT_POD_BYTES = 2 ** 30;
const ORDINARY_ROW_BYTES = 8 * 2 ** 20;
/** Of a value, that DuckDB holds as it reads, encodes and compresses it. It can spill none. */
const COPIES = 5;

/** @param limitBytes undefined where nothing limits the process, which then stays small */
export function allowanceFor(
  cores: number,
  limitBytes: number | undefined,
): { threads: number; mib: number } {
  const mib = Math.max(LEAST_MIB, Math.floor((SHARE * (limitBytes ?? 0)) / 2 ** 20));
  return {
    threads: Math.min(Math.max(1, cores - 1), MAX_THREADS, Math.floor((2 * mib) / LEAST_MIB)),
    mib,
  };
}

const constrained = process.constrainedMemory();
const limit = constrained > 0 && constrained < totalmem() ? constrained : undefined;
const { threads, mib } = allowanceFor(availableParallelism(), limit);

/** Undefined where nothing limits the process. */
export const CONTAINER_BYTES = limit;
export const MEMORY_MIB = mib;
/** The largest that there is room for. Node holds copies of it too. */
export const LARGEST_ROW_BYTES = (limit ?? DEFAULT_POD_BYTES) / 14;

/** The bytes that DuckDB may use beyond its limit, while it writes a row that is this large. */
export function roomForRow(bytes: number): number {
  return bytes < ORDINARY_ROW_BYTES ? 0 : COPIES * Math.min(bytes, LARGEST_ROW_BYTES);
}

/** For an engine that writes tables in bounded memory. */
export const WORKING_SETTINGS = {
  ...WRITER_SETTINGS,
  threads: String(threads),
  memory_limit: `${mib}MiB`,
  // What one query frees would otherwise still be held while the next one peaks.
  allocator_flush_threshold: '8MiB',
  allocator_bulk_deallocation_flush_threshold: '8MiB',
};
