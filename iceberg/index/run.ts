/**
 * A run is a local file of sorted records. Memory holds the first word and the checksum of each of its
 * blocks, so a key costs one small read, and a file that has been changed or lost is noticed.
 */
import { appendFileSync, closeSync, openSync, readSync, rmSync } from 'node:fs';
import { crc32 } from '@node-rs/crc32';
import { messageOf } from '../errors.ts';
import { release } from '../release.ts';
import { hasSameKey, Records, scratch } from './records.ts';

export const BLOCK_RECORDS = 64;
/** Where most blocks are wanted, so many are read at once. */
const READ_AHEAD_BLOCKS = 128;

/** Is given the index of the first word of each of two records with one key. */
export type OnMatch = (
  wanted: Uint32Array,
  at: number,
  found: Uint32Array,
  foundAt: number,
) => void;

export class RunDamaged extends Error {
  override readonly name = 'RunDamaged';
  readonly run: Run;

  constructor(run: Run, why: string) {
    super(`the local file ${run.path} is damaged: ${why}`);
    this.run = run;
  }
}

export class Run {
  readonly path: string;
  readonly width: number;
  count = 0;
  /** The first word and the checksum of each block. */
  readonly #blocks = new Records(2);
  /** What does not fill a block waits here, and the last block stays here. */
  readonly #tail: Records;

  constructor(path: string, width: number) {
    this.path = path;
    this.width = width;
    this.#tail = new Records(width);
  }

  get bytes(): number {
    return 4 * this.width * this.count;
  }

  /** None of them may sort before a record that it has. */
  append({ words, count }: Records): void {
    const { width } = this;
    const tail = this.#tail;
    let record = 0;
    while (record < count && tail.count > 0 && tail.count < BLOCK_RECORDS)
      tail.copy(words, width * record++);
    if (tail.count === BLOCK_RECORDS) {
      this.#write(tail.words.subarray(0, width * BLOCK_RECORDS));
      tail.count = 0;
    }
    const end = count - ((count - record) % BLOCK_RECORDS);
    if (end > record) this.#write(words.subarray(width * record, width * end));
    for (record = end; record < count; record++) tail.copy(words, width * record);
    this.count += count;
  }

  /** The records of some blocks, in `into`. @throws RunDamaged */
  read(first: number, into: Uint32Array, descriptor?: number): Records {
    const blockWords = this.width * BLOCK_RECORDS;
    const stored = Math.min(into.length / blockWords, this.#blocks.count - first);
    if (stored > 0) this.#readBlocks(first, into.subarray(0, stored * blockWords), descriptor);
    let length = stored * blockWords;
    if (length < into.length) {
      into.set(this.#tail.words.subarray(0, this.#tail.count * this.width), length);
      length += this.#tail.count * this.width;
    }
    return new Records(this.width, into.subarray(0, length));
  }

  /** Each is valid until the next. @throws RunDamaged */
  *batches(blocks: number): Generator<Records> {
    const size = Math.min(blocks, this.#blocks.count + 1);
    const buffer = new Uint32Array(size * BLOCK_RECORDS * this.width);
    for (let block = 0; block * BLOCK_RECORDS < this.count; block += size)
      yield this.read(block, buffer);
    release(buffer);
  }

  /** Finds every record with the key of one of these, which are sorted. @throws RunDamaged */
  search(wanted: Records, onMatch: OnMatch): void {
    const descriptor = this.#blocks.count > 0 ? this.#open() : undefined;
    try {
      this.#search(wanted, onMatch, descriptor);
    } finally {
      if (descriptor !== undefined) closeSync(descriptor);
    }
  }

  delete(): void {
    try {
      rmSync(this.path);
    } catch {
      // It was never written, or has been taken away.
    }
  }

  #search(wanted: Records, onMatch: OnMatch, descriptor: number | undefined): void {
    const { width, count } = this;
    const [firsts, blockCount] = [this.#blocks.words, this.#blocks.count];
    const buffer = scratch('window', this.#readAhead(wanted) * BLOCK_RECORDS * width);
    let [windowStart, windowEnd, block, cursor] = [0, 0, 0, 0];
    for (let at = 0; at < wanted.count * wanted.width; at += wanted.width) {
      const first = wanted.words[at] ?? 0;
      // Records that begin so may reach back into the last block that begins lower.
      while (block + 1 < blockCount && (firsts[2 * block + 2] ?? 0) < first) block++;
      cursor = Math.max(cursor, block * BLOCK_RECORDS);
      for (let record = cursor; record < count; record++) {
        if (record < windowStart || record >= windowEnd) {
          windowStart = record - (record % BLOCK_RECORDS);
          windowEnd =
            windowStart + this.read(windowStart / BLOCK_RECORDS, buffer, descriptor).count;
        }
        const foundAt = (record - windowStart) * width;
        const found = buffer[foundAt] ?? 0;
        if (found > first) break;
        if (found < first) cursor = record + 1;
        else if (hasSameKey(wanted.words, at, buffer, foundAt))
          onMatch(wanted.words, at, buffer, foundAt);
      }
    }
  }

  /** Keys are hashes, so they are spread evenly between the first and the last. */
  #readAhead({ words, count, width }: Records): number {
    const share = ((words[(count - 1) * width] ?? 0) - (words[0] ?? 0)) / 2 ** 32;
    return count > 1 && 2 * count > share * this.#blocks.count ? READ_AHEAD_BLOCKS : 1;
  }

  #write(words: Uint32Array): void {
    appendFileSync(this.path, new Uint8Array(words.buffer, words.byteOffset, words.byteLength));
    const blockWords = this.width * BLOCK_RECORDS;
    for (let from = 0; from < words.length; from += blockWords) {
      const at = this.#blocks.add();
      this.#blocks.words[at] = words[from] ?? 0;
      this.#blocks.words[at + 1] = checksumOf(words, from, blockWords);
    }
  }

  #open(): number {
    try {
      return openSync(this.path, 'r');
    } catch (error) {
      throw new RunDamaged(this, messageOf(error));
    }
  }

  #readBlocks(first: number, into: Uint32Array, descriptor: number | undefined): void {
    const blockWords = this.width * BLOCK_RECORDS;
    const file = descriptor ?? this.#open();
    try {
      if (readSync(file, into, 0, into.byteLength, 4 * first * blockWords) < into.byteLength)
        throw new Error('it is cut short');
      for (let from = 0, block = first; from < into.length; from += blockWords, block++) {
        if (checksumOf(into, from, blockWords) !== this.#blocks.words[2 * block + 1])
          throw new Error('a checksum is wrong');
      }
    } catch (error) {
      throw new RunDamaged(this, messageOf(error));
    } finally {
      if (descriptor === undefined) closeSync(file);
    }
  }
}

function checksumOf({ buffer, byteOffset }: Uint32Array, from: number, words: number): number {
  return crc32(new Uint8Array(buffer, byteOffset + 4 * from, 4 * words));
}
