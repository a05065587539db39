/** Records of a few 32-bit words each. The first four are a key, and the first alone orders them. */
import { release } from '../release.ts';

export const KEY_WORDS = 4;
/** How many a batch holds before it is sorted and handed on. */
export const BATCH_RECORDS = 2 ** 18;
const RADIX_BITS = 11;
const RADIX = 2 ** RADIX_BITS;

export class Records {
  readonly width: number;
  words: Uint32Array;
  count: number;

  constructor(width: number, words: Uint32Array = new Uint32Array()) {
    this.width = width;
    this.words = words;
    this.count = words.length / width;
  }

  /** Makes room for one more, and gives the index of its first word. */
  add(): number {
    const at = this.count++ * this.width;
    if (at + this.width > this.words.length) {
      const grown = new Uint32Array(Math.max(2 * this.words.length, 64 * this.width));
      grown.set(this.words);
      release(this.words);
      this.words = grown;
    }
    return at;
  }

  /** Adds the record that begins at this word. */
  copy(words: Uint32Array, from: number): void {
    const at = this.add();
    const { words: own, width } = this;
    for (let word = 0; word < width; word++) own[at + word] = words[from + word] ?? 0;
  }

  /** Hands the records over in order, and is then empty. What it gives is valid until the next call. */
  takeSorted(): Records {
    const { count, width, words } = this;
    const order = sortedOrder(words, count, width);
    const sorted = scratch('sorted', count * width);
    for (let record = 0, at = 0; record < count; record++) {
      const from = (order[2 * record + 1] ?? 0) * width;
      for (let word = 0; word < width; word++) sorted[at++] = words[from + word] ?? 0;
    }
    this.count = 0;
    return new Records(width, sorted);
  }
}

export function hasSameKey(a: Uint32Array, atA: number, b: Uint32Array, atB: number): boolean {
  return (
    a[atA] === b[atB] &&
    a[atA + 1] === b[atB + 1] &&
    a[atA + 2] === b[atB + 2] &&
    a[atA + 3] === b[atB + 3]
  );
}

const buffers = new Map<string, Uint32Array>();

/** Memory that is used again, since V8 frees large arrays late. */
export function scratch(name: string, length: number): Uint32Array {
  let buffer = buffers.get(name);
  if (!buffer || buffer.length < length) buffers.set(name, (buffer = new Uint32Array(length)));
  return buffer.subarray(0, length);
}

/** A radix sort of the records' numbers by their first words. */
function sortedOrder(words: Uint32Array, count: number, width: number): Int32Array {
  // Each record's first word, then its number. Signed integers are the quickest in V8.
  const pairsIn = (name: string): Int32Array =>
    new Int32Array(scratch(name, 2 * count).buffer, 0, 2 * count);
  let [pairs, spare] = [pairsIn('pairs'), pairsIn('spare pairs')];
  for (let record = 0; record < count; record++) {
    pairs[2 * record] = words[record * width] ?? 0;
    pairs[2 * record + 1] = record;
  }
  for (let shift = 0; shift < 32; shift += RADIX_BITS) {
    sortByDigit(pairs, spare, shift);
    [pairs, spare] = [spare, pairs];
  }
  return pairs;
}

const starts = new Int32Array(RADIX + 1);

function sortByDigit(from: Int32Array, to: Int32Array, shift: number): void {
  starts.fill(0);
  for (let at = 0; at < from.length; at += 2) {
    const next = (((from[at] ?? 0) >>> shift) & (RADIX - 1)) + 1;
    starts[next] = (starts[next] ?? 0) + 2;
  }
  for (let digit = 1; digit < RADIX; digit++)
    starts[digit] = (starts[digit] ?? 0) + (starts[digit - 1] ?? 0);
  for (let at = 0; at < from.length; at += 2) {
    const word = from[at] ?? 0;
    const digit = (word >>> shift) & (RADIX - 1);
    const place = starts[digit] ?? 0;
    starts[digit] = place + 2;
    to[place] = word;
    to[place + 1] = from[at + 1] ?? 0;
  }
}
