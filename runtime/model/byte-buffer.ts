import { release } from '../../iceberg/release.ts';

const INITIAL_CAPACITY = 256;
const MAX_FORMER_CAPACITY = 32 * 1024;
const TWO_TO_32 = 2 ** 32;
/** Below this many bytes, a loop is quicker than a call into native code. */
const SHORT_COPY = 48;
/** A write to a view's very last bytes makes V8 stop inlining that call. */
const SLACK = 8;

/**
 * A growable run of little-endian bytes. The fields are open so that hot loops can write in place.
 * Any view of them is valid only until it grows, shrinks or is cleared.
 */
export class ByteBuffer {
  bytes: Buffer = Buffer.allocUnsafeSlow(INITIAL_CAPACITY);
  view: DataView = viewOf(this.bytes);
  length = 0;
  /** What it had before it was shrunk, and so is likely to need again. */
  #formerCapacity = 0;

  reserve(extra: number): void {
    const needed = this.length + extra + SLACK;
    if (needed > this.bytes.length) this.#grow(needed);
  }

  putByte(value: number): void {
    this.reserve(1);
    this.bytes[this.length++] = value;
  }

  putInt32(value: number): void {
    this.reserve(4);
    this.view.setInt32(this.length, value, true);
    this.length += 4;
  }

  /** Writes a safe integer as 64 bits, without making a BigInt of it. */
  putInt64(value: number): void {
    this.reserve(8);
    const { view, length } = this;
    view.setInt32(length, value | 0, true);
    view.setInt32(length + 4, Math.floor(value / TWO_TO_32) | 0, true);
    this.length = length + 8;
  }

  putBigInt64(value: bigint): void {
    this.reserve(8);
    this.view.setBigInt64(this.length, value, true);
    this.length += 8;
  }

  putFloat(value: number): void {
    this.reserve(4);
    this.view.setFloat32(this.length, value, true);
    this.length += 4;
  }

  putDouble(value: number): void {
    this.reserve(8);
    this.view.setFloat64(this.length, value, true);
    this.length += 8;
  }

  putBytes(source: Uint8Array, start = 0, end: number = source.length): void {
    this.reserve(end - start);
    const { bytes } = this;
    if (end - start < SHORT_COPY) {
      for (let from = start, to = this.length; from < end;) bytes[to++] = source[from++] ?? 0;
    } else if (end - start === source.length) {
      bytes.set(source, this.length);
    } else {
      bytes.set(new Uint8Array(source.buffer, source.byteOffset + start, end - start), this.length);
    }
    this.length += end - start;
  }

  putShared(source: Uint8Array): void {
    this.reserve(source.length);
    copyShared(source, this.bytes, this.length);
    this.length += source.length;
  }

  copyTo(target: Uint8Array, start: number): void {
    const { bytes, length } = this;
    if (length >= SHORT_COPY) target.set(new Uint8Array(bytes.buffer, 0, length), start);
    else for (let at = 0; at < length; at++) target[start + at] = bytes[at] ?? 0;
  }

  putSized(source: Uint8Array, start = 0, end: number = source.length): void {
    this.putInt32(end - start);
    this.putBytes(source, start, end);
  }

  contents(): Buffer {
    return this.bytes.subarray(0, this.length);
  }

  /** Empties the buffer, and gives back room that its contents came nowhere near needing. */
  clear(): void {
    const used = this.length;
    this.length = 0;
    if (this.bytes.length > 8 * Math.max(used, INITIAL_CAPACITY)) this.#resize(2 * used);
  }

  /** Gives back the room of an empty buffer. */
  shrink(): void {
    if (this.bytes.length === INITIAL_CAPACITY) return;
    this.#formerCapacity = Math.min(this.bytes.length, MAX_FORMER_CAPACITY);
    this.#resize(0);
  }

  #grow(needed: number): void {
    this.#resize(Math.max(needed, 2 * this.bytes.length, this.#formerCapacity));
  }

  #resize(capacity: number): void {
    const resized = Buffer.allocUnsafeSlow(Math.max(capacity, INITIAL_CAPACITY));
    this.bytes.copy(resized, 0, 0, this.length);
    release(this.bytes);
    this.bytes = resized;
    this.view = viewOf(resized);
  }
}

/** For memory that threads may share, which `set` would copy a byte at a time. */
export function copyShared(source: Uint8Array, target: Buffer, start: number): void {
  if (source.length > 0) target.fill(source, start, start + source.length);
}

export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}
