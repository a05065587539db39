import * as json from '../../formats/json/characters.ts';
import { viewOf } from '../../model/byte-buffer.ts';
import * as characters from './characters.ts';

// As constants of this module, which V8 folds into the code.
const { BACKSLASH, CLOSE_BRACE, CLOSE_BRACKET, COLON, COMMA, endsToken, isBlank } = characters;
const { LINE_FEED, OPEN_BRACE, OPEN_BRACKET, QUOTE } = characters;
const { specialBytes } = json;

export type ScanResult =
  /** The value is `length` bytes long. */
  | 'closed'
  /** A line ended inside the value. Scan again to go on. */
  | 'line'
  /** The bytes ran out. Scan again when there are more. */
  | 'more'
  /** A string runs to the end of its line, or on into other text. */
  | 'badQuote'
  /** A line starts an object where no value can be, so an earlier one was never closed. */
  | 'unclosed';

/** Finds the end of a JSON value by its quotes and brackets alone. It reads each byte once. */
export class ValueScanner {
  /** How far it has read from the value's start, and how many line breaks it has passed. */
  length = 0;
  lineFeeds = 0;
  #depth = 0;
  #inString = false;
  #bytes: Buffer = Buffer.alloc(0);
  #view = viewOf(this.#bytes);

  reset(): void {
    this.length = 0;
    this.lineFeeds = 0;
    this.#depth = 0;
    this.#inString = false;
  }

  /** The value starts with a brace, a bracket or a quote, at `start`. */
  scan(bytes: Buffer, start: number): ScanResult {
    if (bytes !== this.#bytes) [this.#bytes, this.#view] = [bytes, viewOf(bytes)];
    while (start + this.length < bytes.length) {
      const result = this.#inString ? this.#string(bytes, start) : this.#structure(bytes, start);
      if (result) return result;
    }
    return 'more';
  }

  #string(bytes: Buffer, start: number): ScanResult | undefined {
    const last = bytes.length - 1;
    let at = start + this.length;
    for (const view = this.#view; at + 4 < last; at += 4) {
      const special = specialBytes(view.getInt32(at, true));
      if (special === 0) continue;
      at += (31 - Math.clz32(special & -special)) >> 3;
      break;
    }
    // An escape and a closing quote are both told by the byte after them.
    for (; at < last; at++) {
      const byte = bytes[at];
      if (byte === QUOTE || byte === LINE_FEED) break;
      if (byte === BACKSLASH && bytes[at + 1] !== LINE_FEED) at++;
    }
    this.length = at - start;
    if (bytes[at] === LINE_FEED) return 'badQuote';
    if (at >= last) return 'more';
    if (!endsToken(bytes[at + 1])) return 'badQuote';
    this.length++;
    this.#inString = false;
    return this.#depth === 0 ? 'closed' : undefined;
  }

  #structure(bytes: Buffer, start: number): ScanResult | undefined {
    const at = start + this.length++;
    switch (bytes[at]) {
      case QUOTE:
        this.#inString = true;
        return undefined;
      case OPEN_BRACE:
        this.#depth++;
        return this.lineFeeds > 0 && startsAnotherRecord(bytes, at) ? 'unclosed' : undefined;
      case OPEN_BRACKET:
        this.#depth++;
        return undefined;
      case CLOSE_BRACE:
      case CLOSE_BRACKET:
        return --this.#depth === 0 ? 'closed' : undefined;
      case LINE_FEED:
        this.lineFeeds++;
        return 'line';
      default:
        return undefined;
    }
  }
}

function startsAnotherRecord(bytes: Buffer, brace: number): boolean {
  let at = brace - 1;
  let startsLine = false;
  for (; isBlank(bytes[at]); at--) startsLine ||= bytes[at] === LINE_FEED;
  return startsLine && bytes[at] !== COLON && bytes[at] !== COMMA && bytes[at] !== OPEN_BRACKET;
}
