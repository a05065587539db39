import * as json from '../../formats/json/characters.ts';
import { viewOf } from '../../model/byte-buffer.ts';
import * as characters from './characters.ts';

// As constants of this module, which V8 folds into the code.
const { BACKSLASH, CLOSE_BRACE, CLOSE_BRACKET, COLON, COMMA, endsToken, isBlank } = characters;
const { LINE_FEED, OPEN_BRACE, OPEN_BRACKET, QUOTE } = characters;
const { byteTable, pastPlainText } = json;

const STRUCTURAL = [OPEN_BRACE, CLOSE_BRACE, OPEN_BRACKET, CLOSE_BRACKET, LINE_FEED];
const IS_STRUCTURAL = byteTable((byte) => STRUCTURAL.includes(byte));
const ENDS_TOKEN = byteTable(endsToken);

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
    let at = start + this.length;
    let result: ScanResult | undefined;
    // All of a file passes through here, so the place is kept in a local.
    while (!result && at < bytes.length) {
      const byte = this.#inString ? QUOTE : (bytes[at++] ?? 0);
      if (byte === QUOTE) {
        at = endOfString(bytes, this.#view, at);
        result = this.#leaveString(bytes, at);
        if (!this.#inString) at++;
      } else if (IS_STRUCTURAL[byte]) result = this.#structure(bytes, at - 1);
    }
    this.length = at - start;
    return result ?? 'more';
  }

  #leaveString(bytes: Buffer, at: number): ScanResult | undefined {
    const isCut = at >= bytes.length - 1;
    this.#inString = isCut || bytes[at] !== QUOTE || !ENDS_TOKEN[bytes[at + 1] ?? 0];
    if (this.#inString) return isCut && bytes[at] !== LINE_FEED ? 'more' : 'badQuote';
    return this.#depth === 0 ? 'closed' : undefined;
  }

  #structure(bytes: Buffer, at: number): ScanResult | undefined {
    switch (bytes[at]) {
      case OPEN_BRACE:
        this.#depth++;
        return this.lineFeeds > 0 && startsAnotherRecord(bytes, at) ? 'unclosed' : undefined;
      case OPEN_BRACKET:
        this.#depth++;
        return undefined;
      case LINE_FEED:
        this.lineFeeds++;
        return 'line';
      default:
        return --this.#depth === 0 ? 'closed' : undefined;
    }
  }
}

/** Stops at a quote, a line feed or the last byte, since an escape and a closing quote are both told by the byte after them. */
function endOfString(bytes: Buffer, view: DataView, start: number): number {
  const last = bytes.length - 1;
  for (let at = start; ; at++) {
    at = pastPlainText(view, at, last);
    const byte = bytes[at];
    if (at >= last || byte === QUOTE || byte === LINE_FEED) return at;
    if (byte === BACKSLASH && bytes[at + 1] !== LINE_FEED) at++;
  }
}

function startsAnotherRecord(bytes: Buffer, brace: number): boolean {
  let at = brace - 1;
  let startsLine = false;
  for (; isBlank(bytes[at]); at--) startsLine ||= bytes[at] === LINE_FEED;
  return startsLine && bytes[at] !== COLON && bytes[at] !== COMMA && bytes[at] !== OPEN_BRACKET;
}
