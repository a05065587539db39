import { lower } from '../../model/rows.ts';
import { type FixedText, memberName } from '../fixed-text.ts';
import { COLON } from './characters.ts';
import type { Text } from './plain-values.ts';
import type { JsonScanner } from './scanner.ts';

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
  readonly length: number;
  readonly #name: FixedText;

  constructor(name: string, value: T) {
    this.value = value;
    this.#name = memberName(name);
    this.length = this.#name.length;
  }

  isAt({ view, end }: Text, start: number): boolean {
    return start + this.length <= end && this.#name.isAt(view, start);
  }
}

/** The same in any letter case. Undefined beyond ASCII, where bytes do not tell the case. */
function hashOf(bytes: Uint8Array, start: number, end: number): number | undefined {
  let hash = 0;
  let bits = 0;
  for (let at = start; at < end; at++) {
    const byte = bytes[at] ?? 0;
    bits |= byte;
    hash = (Math.imul(hash, 31) + (byte | 0x20)) | 0;
  }
  return bits < 0x80 ? hash : undefined;
}

/** Finds an object's members by name. A hash turns most unwanted names away. */
export class MemberIndex<T> {
  /** Comes before an object's first member. */
  readonly start: Predecessor<T> = { next: undefined };
  /** Of the name that `find` read last. */
  mayHaveInAnyCase = false;
  readonly #byName = new Map<string, Member<T>>();
  readonly #hashes = new Set<number | undefined>([undefined]);

  constructor(members: [name: string, value: T][]) {
    for (const [name, value] of members) this.add(name, value);
  }

  get size(): number {
    return this.#byName.size;
  }

  add(name: string, value: T): Member<T> {
    const [member, bytes] = [new Member(name, value), Buffer.from(lower(name))];
    this.#byName.set(name, member);
    this.#hashes.add(hashOf(bytes, 0, bytes.length));
    return member;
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
    this.mayHaveInAnyCase = hasEscapes || this.#hashes.has(hashOf(bytes, tokenStart, tokenEnd));
    const member = this.mayHaveInAnyCase ? this.#byName.get(scanner.text()) : undefined;
    scanner.expect(COLON);
    return member;
  }
}
