import { copyShared } from '../../model/byte-buffer.ts';
import type { Values } from '../../model/source.ts';
import type { Address, Exports } from './machine.ts';

/** Small enough for the processor's cache. */
const TEXT_BYTES = 128 * 1024;
/** Each column is emptied after each window, so wide records get a larger one. */
const TEXT_BYTES_PER_COLUMN = 512;
const MAX_RECORDS = 2048;
/** Where a record starts and ends. */
const BOUNDS_BYTES = 8;

/** A stretch of a batch's records, copied to the machine's memory. */
export class Window {
  readonly #text: Buffer;
  readonly #bounds: Int32Array;

  constructor(exports: Exports, columns: number) {
    const size = Math.max(TEXT_BYTES, columns * TEXT_BYTES_PER_COLUMN);
    const text = exports.allocate(size);
    const bounds = exports.allocate(MAX_RECORDS * BOUNDS_BYTES);
    this.#text = Buffer.from(exports.memory.buffer, text, size);
    this.#bounds = new Int32Array(exports.memory.buffer, bounds, 2 * MAX_RECORDS);
  }

  boundsOf(record: number): Address {
    return this.#bounds.byteOffset + record * BOUNDS_BYTES;
  }

  /**
   * Takes one record or more, from `first` on, and returns how many. One that has no value, or too
   * large a one, is taken as empty, which the machine refuses.
   */
  load({ bytes, values, count }: Values, first: number, maxRecordBytes: number): number {
    const { starts, lengths } = values;
    const bounds = this.#bounds;
    const address = this.#text.byteOffset;
    const longest = Math.min(maxRecordBytes, TEXT_BYTES);
    const most = Math.min(count - first, MAX_RECORDS);
    const base = starts[first] ?? 0;
    let filled = 0;
    let taken = 0;
    for (; taken < most; taken++) {
      const length = lengths[first + taken] ?? -1;
      const isKept = length > 0 && length <= longest;
      const start = isKept ? (starts[first + taken] ?? 0) - base : filled;
      const end = isKept ? start + length : filled;
      if (start < filled || end > this.#text.length) break;
      bounds[2 * taken] = address + start;
      bounds[2 * taken + 1] = address + end;
      filled = end;
    }
    copyShared(bytes.subarray(base, base + filled), this.#text, 0);
    return taken;
  }
}
