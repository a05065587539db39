import { viewOf } from '../../model/byte-buffer.ts';
import { BadRecord } from '../../model/bad-record.ts';

/** Microseconds since 1970 take eight, and are the longest that a double may hold. */
const EXACT_BYTES = 8;
const LONGEST_BYTES = 10;
const HALF_BYTES = 5;
const HALF_BITS = 7 * HALF_BYTES;

export class CutShort extends BadRecord {
  constructor() {
    super('Malformed', 'not valid Avro for its schema: it is cut short');
  }
}

export function malformed(problem: string): BadRecord {
  return new BadRecord('Malformed', `not valid Avro for its schema: ${problem}`);
}

/** Walks Avro's binary encoding in place. */
export class AvroReader {
  bytes: Buffer = Buffer.alloc(0);
  view: DataView = viewOf(this.bytes);
  position = 0;
  #end = 0;

  get left(): number {
    return this.#end - this.position;
  }

  reset(bytes: Buffer, start: number, end: number): this {
    if (bytes !== this.bytes) this.view = viewOf(bytes);
    this.bytes = bytes;
    this.position = start;
    this.#end = end;
    return this;
  }

  /** Returns where the skipped bytes begin. */
  skip(size: number): number {
    if (size < 0) throw malformed('a length is negative');
    if (size > this.left) throw new CutShort();
    this.position += size;
    return this.position - size;
  }

  take(size: number): Buffer {
    return this.bytes.subarray(this.skip(size), this.position);
  }

  long(): number | bigint {
    const start = this.position;
    const first = this.bytes[this.skip(1)] ?? 0;
    const isNegative = (first & 1) === 1;
    let magnitude = (first & 0x7f) >> 1;
    for (let count = 1, weight = 64, byte = first; count <= EXACT_BYTES; count++, weight *= 128) {
      if (magnitude >= Number.MAX_SAFE_INTEGER) break;
      if (byte < 0x80) return isNegative ? -magnitude - 1 : magnitude;
      byte = this.bytes[this.skip(1)] ?? 0;
      magnitude += (byte & 0x7f) * weight;
    }
    this.position = start;
    return this.#bigLong();
  }

  /** Also a length, a count or an index. */
  int(): number {
    const first = this.bytes[this.position] ?? 0;
    if (first < 0x80 && this.position < this.#end) {
      this.position++;
      return (first >> 1) ^ -(first & 1);
    }
    const value = this.long();
    if (typeof value === 'number' && value === (value | 0)) return value | 0;
    throw malformed('a number is too large');
  }

  /** How many items of an array or a map come next; 0 at its end. */
  blockCount(): number {
    const count = this.int();
    if (count < 0) this.long(); // The block's size.
    return Math.abs(count);
  }

  /** Its halves are added up as doubles, since each step with a BigInt makes an object. */
  #bigLong(): bigint {
    let [low, high] = [0, 0];
    for (let count = 0, weight = 1; count < LONGEST_BYTES; count++) {
      const byte = this.bytes[this.skip(1)] ?? 0;
      if (count < HALF_BYTES) low += (byte & 0x7f) * weight;
      else high += (byte & 0x7f) * weight;
      weight = count === HALF_BYTES - 1 ? 1 : weight * 128;
      if (byte >= 0x80 || high >= 2 ** (64 - HALF_BITS)) continue;
      const magnitude = (BigInt(high) << BigInt(HALF_BITS - 1)) + BigInt(Math.floor(low / 2));
      return low % 2 === 0 ? magnitude : -magnitude - 1n;
    }
    throw malformed('a number is too large');
  }
}
