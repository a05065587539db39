import { CARRIAGE_RETURN, isBlank, LINE_FEED } from './characters.ts';

const BOM = Buffer.from([0xef, 0xbb, 0xbf]);
const LOOKAHEAD_BYTES = 1024 * 1024;

/** The text that has arrived and is not yet consumed, in UTF-8, with LF for every line ending. */
export class TextWindow {
  bytes = Buffer.alloc(0);
  /** The first byte not yet consumed, and its line. */
  start = 0;
  line = 1;
  /** No more text will come. */
  ended = false;
  /** Where the records taken since the last `append` lie in `bytes`. */
  starts: number[] = [];
  lengths: number[] = [];

  #store = Buffer.alloc(0);
  #afterCarriageReturn = false;
  readonly #maxRecordBytes: number;

  constructor(maxRecordBytes: number) {
    this.#maxRecordBytes = maxRecordBytes;
  }

  get unread(): number {
    return this.bytes.length - this.start;
  }

  /** Overwrites the records taken so far. */
  append(chunk: Buffer): void {
    const kept = this.unread;
    // What is kept is the start of one record, or lines that are being looked at.
    if (kept > this.#maxRecordBytes + LOOKAHEAD_BYTES) throw this.#tooLarge();
    const needed = kept + chunk.length;
    const outgrown = needed > this.#store.length;
    if (outgrown) this.#store = Buffer.allocUnsafe(2 * needed);
    if (outgrown || this.start > 0) this.bytes.copy(this.#store, 0, this.start);
    this.bytes = this.#store.subarray(0, this.#copyWithLineFeeds(chunk, kept));
    this.start = 0;
    this.starts = [];
    this.lengths = [];
  }

  /** Makes a record of the next bytes, which hold `lineFeeds` line breaks. */
  take(length: number, lineFeeds = 0): void {
    let trimmed = length;
    while (isBlank(this.bytes[this.start + trimmed - 1])) trimmed--;
    if (trimmed > this.#maxRecordBytes) throw this.#tooLarge();
    this.starts.push(this.start);
    this.lengths.push(trimmed);
    this.start += length;
    this.line += lineFeeds;
  }

  /** Consumes white space, and the BOMs that joined files leave. Gives the byte after, if it is here. */
  skipBlanks(): number | undefined {
    while (this.start < this.bytes.length) {
      const byte = this.bytes[this.start];
      if (byte === LINE_FEED) this.line++;
      if (isBlank(byte)) this.start++;
      else if (byte !== BOM[0]) return byte;
      else if (this.unread < BOM.length && !this.ended) return undefined;
      else if (BOM.equals(this.bytes.subarray(this.start, this.start + BOM.length))) {
        this.start += BOM.length;
      } else return byte;
    }
    return undefined;
  }

  /**
   * Up to `count` of the coming lines that are not blank, a character to a byte. Where more text
   * must arrive first, it gives `undefined`, so that no decision depends on how the text was cut up.
   */
  *linesAhead(count: number): Generator<string | undefined> {
    const ahead = this.bytes.subarray(this.start, this.start + LOOKAHEAD_BYTES);
    const complete = this.ended || ahead.length === LOOKAHEAD_BYTES;
    for (let from = 0, given = 0; from <= ahead.length && given < count;) {
      const lineFeed = ahead.indexOf(LINE_FEED, from);
      if (lineFeed < 0 && !complete) {
        yield undefined;
        return;
      }
      const to = lineFeed < 0 ? ahead.length : lineFeed;
      const line = ahead.toString('latin1', from, to).trimEnd();
      from = to + 1;
      if (line === '') continue;
      given++;
      yield line;
    }
  }

  #tooLarge(): Error {
    const limit = `${this.#maxRecordBytes / 2 ** 20}Mi, the most that source.maxRecordSize can allow`;
    return new Error(`line ${this.line}: the record that starts here is larger than ${limit}`);
  }

  #copyWithLineFeeds(chunk: Buffer, at: number): number {
    const store = this.#store;
    let afterReturn = this.#afterCarriageReturn;
    if (!afterReturn && !chunk.includes(CARRIAGE_RETURN)) return at + chunk.copy(store, at);
    let end = at;
    for (let index = 0; index < chunk.length; index++) {
      const byte = chunk[index] ?? 0;
      const secondHalf = afterReturn && byte === LINE_FEED;
      afterReturn = byte === CARRIAGE_RETURN;
      if (!secondHalf) store[end++] = afterReturn ? LINE_FEED : byte;
    }
    this.#afterCarriageReturn = afterReturn;
    return end;
  }
}
