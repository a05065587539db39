/**
 * Finds the records in JSON Lines, JSON arrays, and pretty-printed or concatenated objects.
 *
 * Among one-line records a line break is a sure boundary, so a broken line is one record. Elsewhere
 * only quotes and brackets mark the boundaries, and when those are broken the input is refused.
 */
import { ArraySplitter } from './array-splitter.ts';
import { LINE_FEED, OPEN_BRACE, OPEN_BRACKET, SPACE, TAB } from './characters.ts';
import { foreignFormat, looksPrettyPrinted, opensArray } from './layout.ts';
import { boundariesLost, brokenValue } from './split-error.ts';
import type { TextWindow } from './text-window.ts';
import { type ScanResult, ValueScanner } from './value-scanner.ts';

/** With this many records before it on its line, a broken one is not in JSON Lines. */
const RECORDS_IN_A_RUN = 2;

type State = 'head' | 'between' | 'object' | 'lineBreak' | 'afterObject' | 'badLine';

export class RecordSplitter {
  readonly #window: TextWindow;
  readonly #scanner = new ValueScanner();
  #state: State = 'head';
  #array: ArraySplitter | undefined;
  /** What marked off the latest record. */
  #boundaries: 'unknown' | 'lines' | 'brackets' = 'unknown';
  /** The line on which the latest object ended, and how many ended on it. */
  #runLine = 0;
  #runLength = 0;
  /** How much of a bad line has been searched for its end. */
  #searched = 0;

  constructor(window: TextWindow) {
    this.#window = window;
  }

  /** Takes every whole record in the window. */
  split(): void {
    while (this.#step());
  }

  /** False when it needs more text. */
  #step(): boolean {
    if (this.#array?.closed) this.#array = undefined;
    if (this.#array) return this.#array.step();
    switch (this.#state) {
      case 'head':
        return this.#head();
      case 'between':
        return this.#between();
      case 'object':
        return this.#object();
      case 'lineBreak':
        return this.#lineBreak();
      case 'afterObject':
        return this.#afterObject();
      case 'badLine':
        return this.#badLine();
    }
  }

  #enter(state: State): true {
    this.#state = state;
    return true;
  }

  #head(): boolean {
    if (this.#window.skipBlanks() === undefined) return false;
    const format = foreignFormat(this.#window);
    if (format) {
      throw new Error(
        `it seems to be ${format}, but must be JSON Lines, a JSON array or JSON objects`,
      );
    }
    return format === false && this.#enter('between');
  }

  #between(): boolean {
    const window = this.#window;
    const byte = window.skipBlanks();
    if (byte === undefined) return false;
    this.#scanner.reset();
    if (byte === OPEN_BRACE) return this.#enter('object');
    if (byte === OPEN_BRACKET && this.#boundaries !== 'lines') {
      const isArray = this.#boundaries === 'brackets' || opensArray(window);
      if (!isArray) return isArray === false && this.#enter('badLine');
      this.#array = new ArraySplitter(window);
      this.#boundaries = 'brackets';
      return true;
    }
    if (this.#boundaries === 'brackets') throw boundariesLost(window.line, 'expected "{" or "["');
    return this.#enter('badLine');
  }

  #object(): boolean {
    const window = this.#window;
    const result = this.#scanner.scan(window.bytes, window.start);
    if (result === 'closed') return this.#enter('afterObject');
    if (result === 'line') return this.#scanner.lineFeeds > 1 || this.#enter('lineBreak');
    if (result === 'more' && !window.ended) return false;
    return this.#broken(result);
  }

  /** The first line of an object has ended with the object still open. */
  #lineBreak(): boolean {
    const pretty = this.#boundaries === 'brackets' || looksPrettyPrinted(this.#window);
    if (pretty === undefined) return false;
    if (pretty) this.#boundaries = 'brackets';
    // The very first object may be laid out in any way, if it turns out to be valid.
    return this.#boundaries === 'lines' ? this.#broken('more') : this.#enter('object');
  }

  #afterObject(): boolean {
    const window = this.#window;
    const scanner = this.#scanner;
    let next = window.bytes[window.start + scanner.length];
    while (next === SPACE || next === TAB) next = window.bytes[window.start + ++scanner.length];
    if (next === undefined && !window.ended) return false;

    const spansLines = scanner.lineFeeds > 0;
    if (!canFollowObject(next)) {
      if (this.#boundariesAreLines()) return this.#enter('badLine');
      throw boundariesLost(window.line + scanner.lineFeeds, 'unexpected text after a record');
    }
    if (spansLines && this.#boundaries === 'unknown' && !this.#isValid())
      return this.#enter('badLine');

    window.take(scanner.length, scanner.lineFeeds);
    this.#boundaries = spansLines ? 'brackets' : 'lines';
    this.#runLength = this.#runLine === window.line ? this.#runLength + 1 : 1;
    this.#runLine = window.line;
    return this.#enter('between');
  }

  #broken(result: ScanResult): boolean {
    if (this.#boundariesAreLines()) return this.#enter('badLine');
    throw brokenValue(this.#window.line, this.#scanner, result);
  }

  #boundariesAreLines(): boolean {
    const inRun = this.#runLine === this.#window.line && this.#runLength >= RECORDS_IN_A_RUN;
    return this.#boundaries !== 'brackets' && !inRun;
  }

  #isValid(): boolean {
    const { bytes, start } = this.#window;
    try {
      JSON.parse(bytes.toString('utf8', start, start + this.#scanner.length));
      return true;
    } catch {
      return false;
    }
  }

  #badLine(): boolean {
    const window = this.#window;
    const lineFeed = window.bytes.indexOf(LINE_FEED, window.start + this.#searched);
    if (lineFeed < 0 && !window.ended) {
      this.#searched = window.unread;
      return false;
    }
    window.take(lineFeed < 0 ? window.unread : lineFeed - window.start);
    this.#searched = 0;
    this.#boundaries = 'lines';
    return this.#enter('between');
  }
}

function canFollowObject(byte: number | undefined): boolean {
  const startOfBom = 0xef;
  return byte === undefined || byte === LINE_FEED || byte === OPEN_BRACE || byte === startOfBom;
}
