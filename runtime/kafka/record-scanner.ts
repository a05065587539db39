import { nullSlices, type RecordBatch, type Slices } from '../model/source.ts';

export const MAX_ROWS = 8192;

/** The part of a `RecordBatch` that is filled in place and reused. */
export type Columns = Pick<
  RecordBatch,
  'count' | 'offsets' | 'timestamps' | 'keys' | 'values' | 'headers'
>;

export function createColumns(): Columns {
  return {
    count: 0,
    offsets: new Float64Array(MAX_ROWS),
    timestamps: new Float64Array(MAX_ROWS),
    keys: nullSlices(MAX_ROWS),
    values: nullSlices(MAX_ROWS),
    headers: nullSlices(MAX_ROWS),
  };
}

/** What a batch's header says of its records. */
export interface RecordRun {
  baseOffset: number;
  nextOffset: number;
  baseTimestamp: number;
  /** Set where the topic uses log-append time; it replaces every record's own. */
  appendTime: number | undefined;
  recordCount: number;
}

/** Finds where the parts of one Kafka batch's records lie, and makes no object for any of them. */
export class RecordScanner {
  readonly bytes: Buffer;
  readonly #run: RecordRun;
  readonly #end: number;
  #at: number;
  #left: number;
  #lastOffset: number;

  constructor(run: RecordRun, bytes: Buffer, start: number, end: number) {
    this.bytes = bytes;
    this.#run = run;
    this.#at = start;
    this.#end = end;
    this.#left = run.recordCount;
    this.#lastOffset = run.baseOffset - 1;
  }

  /** Every record before this offset has been scanned. */
  get reached(): number {
    return this.#left === 0 ? this.#run.nextOffset : this.#lastOffset + 1;
  }

  /**
   * Appends the records from offset `from` on, and says whether they all fitted.
   * @throws Error whose message completes "The batch ..."
   */
  fill(columns: Columns, from: number): boolean {
    const { offsets, timestamps, keys, values, headers } = columns;
    const { baseOffset, nextOffset, baseTimestamp, appendTime } = this.#run;
    let row = columns.count;
    let left = this.#left;
    let lastOffset = this.#lastOffset;
    for (; left > 0 && row < MAX_ROWS; left--) {
      const end = this.#varint() + this.#at;
      this.#at++; // attributes
      const timestamp = baseTimestamp + this.#varint();
      const offset = baseOffset + this.#varint();
      this.#slice(keys, row);
      this.#slice(values, row);
      if (this.#at >= end || end > this.#end) throw corrupt("a record's lengths do not add up");
      if (offset <= lastOffset || offset >= nextOffset) throw corrupt('offsets are out of order');
      headers.starts[row] = this.#at;
      headers.lengths[row] = end - this.#at;
      offsets[row] = lastOffset = offset;
      timestamps[row] = appendTime ?? timestamp;
      this.#at = end;
      if (offset >= from) row++;
    }
    if (left === 0 && this.#at !== this.#end) throw corrupt('it holds more than it declares');
    columns.count = row;
    this.#left = left;
    this.#lastOffset = lastOffset;
    return left === 0;
  }

  #slice({ starts, lengths }: Slices, row: number): void {
    const length = this.#varint();
    starts[row] = this.#at;
    lengths[row] = length < 0 ? -1 : length;
    if (length > 0) this.#at += length;
  }

  /** Zigzag. Past the end of the bytes it reads zeros, and the length check fails the record. */
  #varint(): number {
    const { bytes } = this;
    let byte = bytes[this.#at++] ?? 0;
    let zigzag = byte & 0x7f;
    for (let shift = 7; byte >= 0x80; shift += 7) {
      if (shift === 28) return this.#longVarint(zigzag);
      byte = bytes[this.#at++] ?? 0;
      zigzag |= (byte & 0x7f) << shift;
    }
    return (zigzag >> 1) ^ -(zigzag & 1);
  }

  /** The rest of a varint too wide for integer arithmetic, given its low 28 bits. */
  #longVarint(low: number): number {
    let magnitude = low >> 1;
    for (let shift = 27; shift < 69; shift += 7) {
      const byte = this.bytes[this.#at++] ?? 0;
      magnitude += (byte & 0x7f) * 2 ** shift;
      if (byte < 0x80) return low & 1 ? -magnitude - 1 : magnitude;
    }
    throw corrupt('a number is too long');
  }
}

export function corrupt(why: string): Error {
  return new Error(`is corrupt: ${why}`);
}
