import { IcebergError } from '../errors.ts';

const WORD_BITS = 32;
const NO_WORDS: Uint32Array = new Uint32Array();
/** Positions are held in 32 bits. */
const MAX_ROWS = 2 ** 32;
/** A set of numbers takes about as much memory for each as a bitmap does for this many rows. */
const ROWS_PER_LISTED = 256;

/** Some of a file's row positions: listed while they are few, and then with a bit for each row. */
export class PositionSet {
  readonly rows: number;
  size = 0;
  #listed: Set<number> | undefined = new Set();
  /** Bit `n % 32` of word `n / 32` stands for position `n`. */
  #words: Uint32Array = NO_WORDS;

  constructor(rows: number) {
    if (rows >= MAX_ROWS)
      throw new IcebergError(
        'Unsupported',
        `a file has ${rows} rows; the limit is ${MAX_ROWS - 1}`,
      );
    this.rows = rows;
  }

  has(position: number): boolean {
    if (this.#listed) return this.size > 0 && this.#listed.has(position);
    return (((this.#words[position >>> 5] ?? 0) >>> (position & 31)) & 1) === 1;
  }

  /** A position that the file lacks deletes nothing, and is ignored. */
  add(position: number): void {
    if (position >= this.rows || this.has(position)) return;
    if (++this.size * ROWS_PER_LISTED > this.rows && this.#listed) {
      this.#words = this.#toWords();
      this.#listed = undefined;
    }
    if (this.#listed) this.#listed.add(position);
    else setBit(this.#words, position);
  }

  union(other: PositionSet): PositionSet {
    if (other.size > this.size) return other.union(this);
    const result = new PositionSet(this.rows);
    result.size = this.size;
    result.#listed = this.#listed && new Set(this.#listed);
    result.#words = this.#words.slice();
    other.forEach((position) => result.add(position));
    return result;
  }

  without(other: PositionSet): PositionSet {
    const result = new PositionSet(this.rows);
    const add = (position: number): void => result.add(position);
    if (this.#listed ?? other.#listed)
      this.forEach((position) => other.has(position) || add(position));
    else forEachBit(this.#words, add, other.#words);
    return result;
  }

  contains(other: PositionSet): boolean {
    return other === this || (other.size <= this.size && other.without(this).size === 0);
  }

  /** In ascending order. */
  forEach(visit: (position: number) => unknown): void {
    if (this.#listed)
      Uint32Array.from(this.#listed)
        .sort()
        .forEach((position) => visit(position));
    else forEachBit(this.#words, visit);
  }

  #toWords(): Uint32Array {
    const words = new Uint32Array(Math.ceil(this.rows / WORD_BITS));
    for (const position of this.#listed ?? []) setBit(words, position);
    return words;
  }
}

function setBit(words: Uint32Array, bit: number): void {
  words[bit >>> 5] = (words[bit >>> 5] ?? 0) | (1 << (bit & 31));
}

/** @param except bits to pass over */
export function forEachBit(
  words: Uint32Array,
  visit: (bit: number) => unknown,
  except = NO_WORDS,
): void {
  for (let at = 0; at < words.length; at++) {
    let word = (words[at] ?? 0) & ~(at < except.length ? (except[at] ?? 0) : 0);
    for (; word !== 0; word &= word - 1) visit(at * WORD_BITS + 31 - Math.clz32(word & -word));
  }
}
