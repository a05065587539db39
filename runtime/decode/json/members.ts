import { viewOf } from '../../spool/byte-buffer.ts';
import { COLON, type JsonScanner } from './scanner.ts';

interface Member<T> {
  readonly value: T;
  /** The name in quotes and its colon, as most producers spell them. */
  readonly key: DataView;
  readonly keyLength: number;
  /** The member that came after this one last time. */
  next: Member<T> | undefined;
}

function hashOf(bytes: Uint8Array, start: number, end: number): number {
  let hash = 0;
  for (let at = start; at < end; at++) hash = (Math.imul(hash, 31) + (bytes[at] ?? 0)) | 0;
  return hash;
}

/**
 * Finds an object's members by name. Records nearly always list their members in the same order, so
 * the one that came next last time is tried first, and a hash turns most unwanted names away.
 */
export class MemberIndex<T> {
  readonly #byName = new Map<string, Member<T>>();
  readonly #hashes = new Set<number>();
  readonly #start: { next: Member<T> | undefined } = { next: undefined };
  #previous = this.#start;

  constructor(members: [name: string, value: T][]) {
    for (const [name, value] of members) {
      const key = Buffer.from(`${JSON.stringify(name)}:`);
      const member = { value, key: viewOf(key), keyLength: key.length, next: undefined };
      const bytes = Buffer.from(name);
      this.#byName.set(name, member);
      this.#hashes.add(hashOf(bytes, 0, bytes.length));
    }
  }

  rewind(): void {
    this.#previous = this.#start;
  }

  /** Moves past a member's name and colon, and returns what is known by that name. */
  read(scanner: JsonScanner): T | undefined {
    scanner.peek();
    const guess = this.#previous.next;
    const member = guess && scanner.take(guess.key, guess.keyLength) ? guess : this.#find(scanner);
    if (!member) return undefined;
    this.#previous.next = member;
    this.#previous = member;
    return member.value;
  }

  #find(scanner: JsonScanner): Member<T> | undefined {
    scanner.scanString();
    const { bytes, tokenStart, tokenEnd, hasEscapes } = scanner;
    const mayBeKnown = hasEscapes || this.#hashes.has(hashOf(bytes, tokenStart, tokenEnd));
    const member = mayBeKnown ? this.#byName.get(scanner.text()) : undefined;
    scanner.expect(COLON);
    return member;
  }
}
