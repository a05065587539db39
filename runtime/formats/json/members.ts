import { COLON } from './characters.ts';
import type { Text } from './plain-values.ts';
import type { JsonScanner } from './scanner.ts';

const WORD = 4;

/**
 * Records nearly always list their members in the same order, so the one that came next last time is
 * tried first.
 */
export interface Predecessor<T> {
  next: Member<T> | undefined;
}

export class Member<T> implements Predecessor<T> {
  readonly value: T;
  next: Member<T> | undefined = undefined;
  /** Of the name in quotes and its colon, as most producers spell them. */
  readonly length: number;
  /** That spelling as 32-bit words, of which the last overlaps the one before. */
  readonly #first: number;
  readonly #inner: number[] = [];
  readonly #last: number;

  constructor(name: string, value: T) {
    // The empty name is shorter than a word, so it is taken with a space after it.
    const spelling = Buffer.from(`${JSON.stringify(name)}:`.padEnd(WORD));
    this.value = value;
    this.length = spelling.length;
    this.#first = spelling.readInt32LE(0);
    for (let at = WORD; at < this.length - WORD; at += WORD)
      this.#inner.push(spelling.readInt32LE(at));
    this.#last = spelling.readInt32LE(this.length - WORD);
  }

  isAt({ view, end }: Text, start: number): boolean {
    const after = start + this.length;
    if (after > end || view.getInt32(start, true) !== this.#first) return false;
    const inner = this.#inner;
    for (let index = 0; index < inner.length; index++)
      if (view.getInt32(start + WORD + WORD * index, true) !== inner[index]) return false;
    return view.getInt32(after - WORD, true) === this.#last;
  }
}

function hashOf(bytes: Uint8Array, start: number, end: number): number {
  let hash = 0;
  for (let at = start; at < end; at++) hash = (Math.imul(hash, 31) + (bytes[at] ?? 0)) | 0;
  return hash;
}

/** Finds an object's members by name. A hash turns most unwanted names away. */
export class MemberIndex<T> {
  /** Comes before an object's first member. */
  readonly start: Predecessor<T> = { next: undefined };
  readonly #byName = new Map<string, Member<T>>();
  readonly #hashes = new Set<number>();

  constructor(members: [name: string, value: T][]) {
    for (const [name, value] of members) this.add(name, value);
  }

  get size(): number {
    return this.#byName.size;
  }

  add(name: string, value: T): void {
    const bytes = Buffer.from(name);
    this.#byName.set(name, new Member(name, value));
    this.#hashes.add(hashOf(bytes, 0, bytes.length));
  }

  /** Moves past a member's name and colon, and returns what is known by that name. */
  read(scanner: JsonScanner, previous: Predecessor<T>): Member<T> | undefined {
    scanner.peek();
    const guess = previous.next;
    if (guess?.isAt(scanner, scanner.position)) {
      scanner.position += guess.length;
      return guess;
    }
    const member = this.find(scanner);
    if (member) previous.next = member;
    return member;
  }

  /** As `read`, with no guess. */
  find(scanner: JsonScanner): Member<T> | undefined {
    scanner.scanString();
    const { bytes, tokenStart, tokenEnd, hasEscapes } = scanner;
    const mayBeKnown = hasEscapes || this.#hashes.has(hashOf(bytes, tokenStart, tokenEnd));
    const member = mayBeKnown ? this.#byName.get(scanner.text()) : undefined;
    scanner.expect(COLON);
    return member;
  }
}
