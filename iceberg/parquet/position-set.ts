import { IcebergError } from '../errors.ts';

const WORD_BITS = 32;
/** Positions are held in 32 bits. */
const MAX_ROWS = 2 ** 32;

/** Some of a file's row positions, with a bit for each row. */
export class PositionSet {
  readonly rows: number;
  size = 0;
  /** Empty until it holds a position, since most files have no deleted row. */
  #words = new Uint32Array();

  constructor(rows: number) {
    if (rows >= MAX_ROWS)
      throw new IcebergError(
        'Unsupported',
        `a file has ${rows} rows; the limit is ${MAX_ROWS - 1}`,
      );
    this.rows = rows;
  }

  /** Bit `n % 32` of word `n / 32` stands for position `n`. */
  get words(): Uint32Array {
    return this.#words;
  }

  has(position: number): boolean {
    return this.size > 0 && (((this.#words[position >>> 5] ?? 0) >>> (position & 31)) & 1) === 1;
  }

  /** A position that the file lacks deletes nothing, and is ignored. */
  add(position: number): void {
    if (position >= this.rows || this.has(position)) return;
    if (this.size++ === 0) this.#words = new Uint32Array(Math.ceil(this.rows / WORD_BITS));
    this.#words[position >>> 5] = (this.#words[position >>> 5] ?? 0) | (1 << (position & 31));
  }

  union(other: PositionSet): PositionSet {
    return this.#combine(other, (mine, theirs) => mine | theirs);
  }

  without(other: PositionSet): PositionSet {
    return this.#combine(other, (mine, theirs) => mine & ~theirs);
  }

  contains(other: PositionSet): boolean {
    if (other === this || other.size === 0) return true;
    return other.size <= this.size && other.without(this).size === 0;
  }

  /** In ascending order. */
  forEach(visit: (position: number) => void): void {
    forEachBit(this.#words, visit);
  }

  #combine(other: PositionSet, operation: (mine: number, theirs: number) => number): PositionSet {
    const result = new PositionSet(this.rows);
    const [mine, theirs] = [this.#words, other.#words];
    const words = new Uint32Array(Math.max(mine.length, theirs.length));
    for (let at = 0; at < words.length; at++) {
      const word = operation(
        at < mine.length ? (mine[at] ?? 0) : 0,
        at < theirs.length ? (theirs[at] ?? 0) : 0,
      );
      words[at] = word;
      result.size += countBits(word);
    }
    if (result.size > 0) result.#words = words;
    return result;
  }
}

export function forEachBit(words: Uint32Array, visit: (bit: number) => void): void {
  for (let at = 0; at < words.length; at++) {
    for (let word = words[at] ?? 0; word !== 0; word &= word - 1)
      visit(at * WORD_BITS + 31 - Math.clz32(word & -word));
  }
}

export function countBits(word: number): number {
  const pairs = word - ((word >>> 1) & 0x55555555);
  const nibbles = (pairs & 0x33333333) + ((pairs >>> 2) & 0x33333333);
  return Math.imul((nibbles + (nibbles >>> 4)) & 0x0f0f0f0f, 0x01010101) >>> 24;
}
