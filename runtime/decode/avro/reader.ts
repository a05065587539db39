import { BadRecord } from '../bad-record.ts';

/** Seven of a varint's bytes fit a double; the eighth may not. */
const EXACT_BYTES = 7;
const LONGEST_BYTES = 10;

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
  position = 0;
  #end = 0;

  get left(): number {
    return this.#end - this.position;
  }

  reset(bytes: Buffer, start: number, end: number): this {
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
    let zigzag = 0;
    for (let count = 0, weight = 1; count < EXACT_BYTES; count++, weight *= 128) {
      const byte = this.bytes[this.skip(1)] ?? 0;
      zigzag += (byte & 0x7f) * weight;
      if (byte < 0x80) return zigzag % 2 === 0 ? zigzag / 2 : -(zigzag + 1) / 2;
    }
    this.position = start;
    return this.#bigLong();
  }

  /** Also a length, a count or an index. */
  int(): number {
    const value = this.long();
    if (typeof value === 'number' && value === (value | 0)) return value;
    throw malformed('a number is too large');
  }

  /** How many items of an array or a map come next; 0 at its end. */
  blockCount(): number {
    const count = this.int();
    if (count < 0) this.long(); // The block's size.
    return Math.abs(count);
  }

  #bigLong(): bigint {
    let zigzag = 0n;
    for (let count = 0; count < LONGEST_BYTES; count++) {
      const byte = this.bytes[this.skip(1)] ?? 0;
      zigzag |= BigInt(byte & 0x7f) << BigInt(7 * count);
      if (byte < 0x80 && zigzag < 2n ** 64n) return (zigzag >> 1n) ^ -(zigzag & 1n);
    }
    throw malformed('a number is too large');
  }
}
