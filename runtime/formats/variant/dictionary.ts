/** The keys of the variant that is being encoded. Records repeat their keys, so those of earlier ones are kept too. */
import type { JsonScanner } from '../json/scanner.ts';

const MAX_KEPT_BYTES = 64 * 1024;

export interface Key {
  /** Its UTF-8 bytes as Latin-1, which sorts as the encoding requires. */
  readonly text: string;
  /** Its place in the dictionary, which may be that of an earlier variant. */
  id: number;
  /** The key that came after it last time, which is tried first. */
  next: Key | undefined;
}

export class Dictionary {
  /** The first `size` are this variant's, by id. */
  keys: Key[] = [];
  size = 0;
  /** Of those keys together. */
  bytes = 0;
  readonly #known = new Map<string, Key>();
  readonly #start: Key = { text: '', id: 0, next: undefined };
  #previous = this.#start;
  #knownBytes = 0;

  clear(): void {
    this.size = this.bytes = 0;
    this.#previous = this.#start;
    if (this.#knownBytes <= MAX_KEPT_BYTES) return;
    this.#known.clear();
    [this.keys, this.#knownBytes, this.#start.next] = [[], 0, undefined];
  }

  /** Moves past a member's name. */
  read(scanner: JsonScanner): Key {
    scanner.scanString();
    const guess = this.#previous.next;
    const key = guess && isSpelledBy(guess.text, scanner) ? guess : this.#find(scanner);
    this.#previous = this.#previous.next = key;
    if (key.id < this.size && this.keys[key.id] === key) return key;
    key.id = this.size++;
    this.keys[key.id] = key;
    this.bytes += key.text.length;
    return key;
  }

  #find(scanner: JsonScanner): Key {
    const text = scanner.hasEscapes
      ? Buffer.from(scanner.text()).toString('latin1')
      : scanner.bytes.toString('latin1', scanner.tokenStart, scanner.tokenEnd);
    const known = this.#known.get(text);
    if (known) return known;
    const key = { text, id: 0, next: undefined };
    this.#known.set(text, key);
    this.#knownBytes += text.length;
    return key;
  }
}

function isSpelledBy(text: string, scanner: JsonScanner): boolean {
  const { bytes, tokenStart, tokenEnd, hasEscapes } = scanner;
  if (hasEscapes || tokenEnd - tokenStart !== text.length) return false;
  for (let at = 0; at < text.length; at++)
    if (bytes[tokenStart + at] !== text.charCodeAt(at)) return false;
  return true;
}
