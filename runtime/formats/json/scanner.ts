import { isUtf8 } from 'node:buffer';
import { type ByteBuffer, viewOf } from '../../model/byte-buffer.ts';
import { BadRecord } from '../../model/bad-record.ts';
import * as characters from './characters.ts';
import { closingQuote, LONG_STRING_BYTES } from './long-string.ts';
import { storeString } from './plain-values.ts';
import { escapeLength, skipFlatObject } from './skip.ts';

const {
  BACKSLASH,
  CLOSE_ARRAY,
  CLOSE_OBJECT,
  COLON,
  COMMA,
  DOT,
  LETTER_E,
  LETTER_N,
  MINUS,
  OPEN_ARRAY,
  OPEN_OBJECT,
  PLUS,
  QUOTE,
  pastPlainText,
  startsNumber,
  ZERO,
} = characters;

export const MAX_DEPTH = 100;

const END = -1;

const WORDS = new Map(['true', 'false', 'null'].map((word) => [word.charCodeAt(0), word]));
const LONE_SURROGATE = /\p{Surrogate}/u;

/** Walks strict JSON (RFC 8259) in place. It makes no object, and no string unless asked. */
export class JsonScanner {
  bytes: Buffer = Buffer.alloc(0);
  view: DataView = viewOf(this.bytes);
  position = 0;
  end = 0;
  /** The last string's text, less its quotes; or the last number's. */
  tokenStart = 0;
  tokenEnd = 0;
  hasEscapes = false;
  /** The last number's digits as a signed integer; exact if there are no more than 15. */
  mantissa = 0;
  wholeDigits = 0;
  fractionDigits = 0;
  hasExponent = false;
  #start = 0;
  #depth = 0;

  reset(bytes: Buffer, start: number, end: number): void {
    this.resume(bytes, start, end, 0);
    const hasMark =
      this.#at(start) === 0xef && this.#at(start + 1) === 0xbb && this.#at(start + 2) === 0xbf;
    if (hasMark) this.position += 3;
  }

  /** Starts within a text, inside `depth` objects and arrays. */
  resume(bytes: Buffer, start: number, end: number, depth: number): void {
    if (bytes !== this.bytes) {
      this.bytes = bytes;
      this.view = viewOf(bytes);
    }
    this.position = this.#start = start;
    this.end = end;
    this.#depth = depth;
  }

  /** Moves past white space, and returns the next byte. */
  peek(): number {
    const byte = this.#at(this.position);
    return byte > 0x20 ? byte : this.#skipSpace();
  }

  expect(byte: number): void {
    if (this.peek() !== byte) throw this.malformed(`expected ${String.fromCharCode(byte)}`);
    this.position++;
  }

  /** Before a record. */
  expectObject(): void {
    if (this.peek() === OPEN_OBJECT) return;
    this.skipValue();
    this.expectEnd();
    throw new BadRecord('Malformed', 'not a JSON object');
  }

  expectEnd(): void {
    if (this.peek() !== END) throw this.malformed('more text follows the value');
  }

  /** Enters the object or array that is next, and tells whether it has a first item. */
  enter(close: number): boolean {
    if (++this.#depth > MAX_DEPTH) {
      throw new BadRecord('TooDeep', `nested more than ${MAX_DEPTH} levels deep`);
    }
    this.position++;
    return !this.#leave(close);
  }

  /** After an item, tells whether another follows. */
  advance(close: number): boolean {
    if (this.peek() === COMMA) {
      this.position++;
      return true;
    }
    if (this.#leave(close)) return false;
    throw this.malformed(`expected , or ${String.fromCharCode(close)}`);
  }

  scanString(): void {
    this.expect(QUOTE);
    this.#finishString();
  }

  /** Appends the string that is next, as its length and its UTF-8 bytes. */
  copyString(out: ByteBuffer): void {
    const end = storeString(this, this.position, out);
    if (end >= 0) {
      this.position = end;
      return;
    }
    this.scanString();
    if (this.hasEscapes) out.putSized(Buffer.from(this.text()));
    else out.putSized(this.bytes, this.tokenStart, this.tokenEnd);
  }

  /** The last string or number. */
  text(): string {
    const { bytes, tokenStart, tokenEnd } = this;
    if (!this.hasEscapes) return bytes.toString('utf8', tokenStart, tokenEnd);
    const text = JSON.parse(bytes.toString('utf8', tokenStart - 1, tokenEnd + 1)) as string;
    if (LONE_SURROGATE.test(text)) throw this.malformed('a string holds half a surrogate pair');
    return text;
  }

  scanNumber(): void {
    this.tokenStart = this.position;
    const negative = this.#skipIf(MINUS);
    const leadingZero = this.#at(this.position) === ZERO;
    this.mantissa = 0;
    this.wholeDigits = this.#scanDigits();
    if (leadingZero && this.wholeDigits > 1) throw this.malformed('a number has a leading zero');
    this.fractionDigits = this.#skipIf(DOT) ? this.#scanDigits() : 0;
    const mantissa = negative ? -this.mantissa : this.mantissa;
    this.hasExponent = (this.#at(this.position) | 0x20) === LETTER_E;
    if (this.hasExponent) this.#skipExponent();
    this.mantissa = mantissa;
    this.tokenEnd = this.position;
    this.hasEscapes = false;
  }

  /** Moves past true, false or null, and returns it. */
  scanWord(): string {
    const word = WORDS.get(this.peek());
    if (word === undefined) throw this.malformed('expected a value');
    for (let index = 0; index < word.length; index++) {
      if (!this.#skipIf(word.charCodeAt(index))) throw this.malformed(`expected ${word}`);
    }
    return word;
  }

  skipValue(): void {
    const byte = this.peek();
    if (byte === QUOTE) this.scanString();
    else if (startsNumber(byte)) this.scanNumber();
    else if (byte === OPEN_OBJECT) this.#skipObject();
    else if (byte === OPEN_ARRAY) this.#skipItems(CLOSE_ARRAY);
    else this.scanWord();
  }

  /** Moves past a value, and tells whether it could give a column its type: null, [] and {} cannot. */
  skipUnknown(): boolean {
    const [first, start] = [this.peek(), this.position];
    this.skipValue();
    const isEmpty = (first === OPEN_ARRAY || first === OPEN_OBJECT) && this.position === start + 2;
    return first !== LETTER_N && !isEmpty;
  }

  malformed(problem: string): BadRecord {
    const place = this.position < this.end ? `byte ${this.position - this.#start + 1}` : 'its end';
    return new BadRecord('Malformed', `not valid JSON at ${place}: ${problem}`);
  }

  #at(position: number): number {
    return position < this.end ? (this.bytes[position] ?? END) : END;
  }

  #skipSpace(): number {
    let byte = this.#at(this.position);
    while (byte === 0x20 || byte === 0x0a || byte === 0x0d || byte === 0x09) {
      byte = this.#at(++this.position);
    }
    return byte;
  }

  #skipIf(byte: number): boolean {
    if (this.#at(this.position) !== byte) return false;
    this.position++;
    return true;
  }

  #leave(close: number): boolean {
    if (this.peek() !== close) return false;
    this.position++;
    this.#depth--;
    return true;
  }

  #skipObject(): void {
    const end = this.#depth < MAX_DEPTH ? skipFlatObject(this, this.position) : END;
    if (end === END) this.#skipItems(CLOSE_OBJECT);
    else this.position = end;
  }

  #skipItems(close: number): void {
    for (let more = this.enter(close); more; more = this.advance(close)) {
      if (close === CLOSE_OBJECT) {
        this.scanString();
        this.expect(COLON);
      }
      this.skipValue();
    }
  }

  /** Ends the string that begins at `position`. */
  #finishString(): void {
    const from = this.position;
    const view = this.view;
    const end = this.end;
    let highBits = 0;
    this.tokenStart = this.position;
    this.hasEscapes = false;
    const long = from + LONG_STRING_BYTES;
    let at = pastPlainText(view, from, Math.min(end, long));
    for (let byte = this.#at(at); byte !== QUOTE; byte = this.#at(++at)) {
      if (at === long && this.#finishLongString()) return;
      highBits |= byte;
      if (byte === BACKSLASH) {
        this.#checkEscape(++at);
      } else if (byte < 0x20) {
        this.position = at;
        throw this.malformed(byte === END ? 'a string is not closed' : 'a raw control character');
      }
    }
    if (highBits & 0x80 && !isUtf8(this.bytes.subarray(from, at))) {
      throw this.malformed('a string is not UTF-8');
    }
    this.tokenEnd = at;
    this.position = at + 1;
  }

  #finishLongString(): boolean {
    const quote = closingQuote(this.bytes, this.view, this.tokenStart, this.end);
    if (quote < 0) return false;
    this.tokenEnd = quote;
    this.position = quote + 1;
    return true;
  }

  #checkEscape(at: number): void {
    this.hasEscapes = true;
    if (escapeLength(this.bytes, at, this.end) > 0) return;
    this.position = at;
    throw this.malformed('an unknown escape');
  }

  /** Adds digits to the mantissa, and returns how many. */
  #scanDigits(): number {
    const start = this.position;
    let at = start;
    let value = this.mantissa;
    for (let digit = this.#at(at) - ZERO; digit >= 0 && digit <= 9; digit = this.#at(++at) - ZERO) {
      value = value * 10 + digit;
    }
    if (at === start) throw this.malformed('expected a digit');
    this.mantissa = value;
    this.position = at;
    return at - start;
  }

  #skipExponent(): void {
    this.position++;
    if (!this.#skipIf(PLUS)) this.#skipIf(MINUS);
    this.#scanDigits();
  }
}
