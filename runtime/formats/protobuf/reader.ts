import { viewOf } from '../../model/byte-buffer.ts';

export const [VARINT, FIXED64, SIZED, FIXED32] = [0, 1, 2, 5];
const LONGEST_BYTES = 10;

/** Walks Protobuf's wire format in place. It throws nothing: the library is asked about what is not sound. */
export class ProtobufReader {
  bytes: Buffer = Buffer.alloc(0);
  view: DataView = viewOf(this.bytes);
  position = 0;
  end = 0;
  /** False once it has met what is cut short, malformed or unusual. */
  isSound = true;
  /** The halves of the last varint. */
  low = 0;
  high = 0;

  reset(bytes: Buffer, start: number, end: number): void {
    if (bytes !== this.bytes) this.view = viewOf(bytes);
    this.bytes = bytes;
    this.position = start;
    this.end = end;
    this.isSound = true;
  }

  /** Returns its low half. */
  varint(): number {
    const { bytes } = this;
    let byte = bytes[this.position++] ?? 0;
    let low = byte & 0x7f;
    let high = 0;
    for (let shift = 7; byte >= 0x80 && shift < 7 * LONGEST_BYTES; shift += 7) {
      byte = bytes[this.position++] ?? 0;
      if (shift < 32) low |= (byte & 0x7f) << shift;
      if (shift === 28) high = (byte & 0x7f) >> 4;
      else if (shift > 28) high |= (byte & 0x7f) << (shift - 32);
      if (shift === 63 && byte > 1) this.isSound = false;
    }
    if (this.position > this.end) this.isSound = false;
    this.high = high;
    return (this.low = low);
  }

  /** A tag or a length. */
  size(): number {
    const start = this.position;
    const low = this.varint();
    if (this.position - start <= 4) return low;
    this.isSound = false;
    return 0;
  }

  /** Returns where the skipped bytes begin. */
  skip(size: number): number {
    const start = Math.min(this.position, this.end);
    if (this.position + size > this.end) this.isSound = false;
    this.position = Math.min(start + size, this.end);
    return start;
  }

  skipValue(wireType: number): void {
    if (wireType === VARINT) this.varint();
    else if (wireType === SIZED) this.skip(this.size());
    else if (wireType === FIXED64 || wireType === FIXED32) this.skip(wireType === FIXED64 ? 8 : 4);
    else this.isSound = false;
  }
}
