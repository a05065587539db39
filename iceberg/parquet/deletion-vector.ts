/** Reads format v3's deletion vectors: Puffin blobs that hold a portable 64-bit Roaring bitmap. */
import { open } from 'node:fs/promises';
import { crc32 } from 'node:zlib';
import { IcebergError, messageOf } from '../errors.ts';
import type { DataFile } from '../spec/data-file.ts';
import { forEachBit } from './position-set.ts';

export const VECTOR_MAGIC = 0xd1d33964;
export const WITHOUT_RUNS = 12346;
const WITH_RUNS = 12347;
export const MAX_ARRAY_VALUES = 4096;
export const BITMAP_BYTES = 8192;
const LEAST_WITH_OFFSETS = 4;

/** Yields the deleted positions, up to 65,536 at a time. */
export async function* readVector(
  localPath: string,
  { path, contentOffset = 0, contentSize = 0, recordCount }: DataFile,
): AsyncGenerator<number[]> {
  const file = await open(localPath);
  try {
    const { buffer: blob } = await file.read(
      Buffer.alloc(contentSize),
      0,
      contentSize,
      contentOffset,
    );
    const isSound =
      blob.readUInt32BE(4) === VECTOR_MAGIC &&
      crc32(blob.subarray(4, -4)) === blob.readUInt32BE(blob.length - 4);
    if (!isSound) throw new Error('its checksum is wrong');
    let count = 0;
    for (const positions of new Roaring(blob.subarray(8, -4)).positions()) {
      count += positions.length;
      yield positions;
    }
    if (count !== recordCount) throw new Error(`it holds ${count} positions, not ${recordCount}`);
  } catch (cause) {
    throw new IcebergError(
      'Invalid',
      `cannot read the deletion vector in ${path}: ${messageOf(cause)}`,
      { cause },
    );
  } finally {
    await file.close();
  }
}

class Roaring {
  readonly #bytes: Buffer;
  #at = 0;

  constructor(bytes: Buffer) {
    this.#bytes = bytes;
  }

  *positions(): Generator<number[]> {
    const buckets = this.#number(4);
    this.#take(4);
    for (let bucket = 0; bucket < buckets; bucket++) yield* this.#bucket(this.#number(4) * 2 ** 32);
  }

  *#bucket(base: number): Generator<number[]> {
    const cookie = this.#number(4);
    const hasRuns = (cookie & 0xffff) === WITH_RUNS;
    if (!hasRuns && cookie !== WITHOUT_RUNS) throw new Error('it is not a Roaring bitmap');
    const count = hasRuns ? (cookie >>> 16) + 1 : this.#number(4);
    const runFlags = this.#take(hasRuns ? Math.ceil(count / 8) : 0);
    const header = this.#take(4 * count);
    if (!hasRuns || count >= LEAST_WITH_OFFSETS) this.#take(4 * count);
    for (let index = 0; index < count; index++) {
      const start = base + header.readUInt16LE(4 * index) * 2 ** 16;
      const values = hasBit(runFlags, index)
        ? this.#runs()
        : this.#values(header.readUInt16LE(4 * index + 2) + 1);
      yield values.map((value) => start + value);
    }
  }

  #runs(): number[] {
    return Array.from({ length: this.#number(2) }, () => {
      const first = this.#number(2);
      return Array.from({ length: this.#number(2) + 1 }, (_, step) => first + step);
    }).flat();
  }

  #values(count: number): number[] {
    if (count <= MAX_ARRAY_VALUES) return Array.from({ length: count }, () => this.#number(2));
    const values: number[] = [];
    // The copy is aligned.
    const words = new Uint32Array(Uint8Array.from(this.#take(BITMAP_BYTES)).buffer);
    forEachBit(words, (value) => values.push(value));
    return values;
  }

  #number(length: number): number {
    return this.#take(length).readUIntLE(0, length);
  }

  #take(length: number): Buffer {
    if (this.#at + length > this.#bytes.length) throw new Error('it is cut short');
    return this.#bytes.subarray(this.#at, (this.#at += length));
  }
}

function hasBit(bits: Buffer, index: number): boolean {
  return (((bits[index >> 3] ?? 0) >> (index & 7)) & 1) === 1;
}
