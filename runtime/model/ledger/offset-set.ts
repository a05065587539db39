/**
 * Some of a range's offsets, as the ledger keeps them: pairs of little-endian 32-bit numbers, deflated.
 * The second has a bit for each of 32 offsets; the first says how many such words on it lies.
 */
import { deflateRawSync, inflateRawSync } from 'node:zlib';
import { ByteBuffer } from '../byte-buffer.ts';

export const WORD_BITS = 32;
/** Among a row's routes, the records that were decoded, and the duplicates. No sink can have these names. */
export const DECODED = '*';
export const DUPLICATE = '=';
const PAIR_BYTES = 8;
const LONGEST_STEP = 2 ** 32 - 1;

export class OffsetSet {
  size = 0;
  readonly #pairs = new ByteBuffer();
  #word: number;

  constructor(from: number) {
    this.#word = Math.floor(from / WORD_BITS);
  }

  /** Words must come in order. */
  add(word: number, bits: number): void {
    if (bits === 0) return;
    while (word - this.#word > LONGEST_STEP) this.#put(LONGEST_STEP, 0);
    this.#put(word - this.#word, bits);
    this.size += countBits(bits);
  }

  encode(): Buffer {
    return deflateRawSync(this.#pairs.contents(), { level: 1 });
  }

  #put(step: number, bits: number): void {
    this.#word += step;
    this.#pairs.putInt32(step | 0);
    this.#pairs.putInt32(bits | 0);
  }
}

export function countBits(bits: number): number {
  let count = 0;
  for (let rest = bits | 0; rest !== 0; rest &= rest - 1) count++;
  return count;
}

export function hasOffset(encoded: Uint8Array, from: number, offset: number): boolean {
  const pairs = inflateRawSync(encoded);
  let stepsLeft = Math.floor(offset / WORD_BITS) - Math.floor(from / WORD_BITS);
  for (let at = 0; at < pairs.length; at += PAIR_BYTES) {
    stepsLeft -= pairs.readUInt32LE(at);
    if (stepsLeft === 0) return ((pairs.readUInt32LE(at + 4) >>> (offset % WORD_BITS)) & 1) === 1;
  }
  return false;
}

/** The set's unbroken runs, in order; the second offset of each is not in it. */
export function* runsOf(encoded: Uint8Array, from: number): Generator<[number, number]> {
  const pairs = inflateRawSync(encoded);
  let word = Math.floor(from / WORD_BITS);
  let run: [number, number] | undefined;
  for (let at = 0; at < pairs.length; at += PAIR_BYTES) {
    word += pairs.readUInt32LE(at);
    for (let rest = pairs.readInt32LE(at + 4); rest !== 0; rest &= rest - 1) {
      const offset = word * WORD_BITS + 31 - Math.clz32(rest & -rest);
      if (run && run[1] < offset) yield run;
      run = [run?.[1] === offset ? run[0] : offset, offset + 1];
    }
  }
  if (run) yield run;
}
