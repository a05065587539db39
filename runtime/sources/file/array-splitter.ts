import {
  CLOSE_BRACE,
  CLOSE_BRACKET,
  COLON,
  COMMA,
  isBlank,
  OPEN_BRACE,
  OPEN_BRACKET,
  QUOTE,
} from './characters.ts';
import { boundariesLost, brokenValue } from './split-error.ts';
import type { TextWindow } from './text-window.ts';
import { ValueScanner } from './value-scanner.ts';

/** Makes a record of each element of the JSON array that the window is at. */
export class ArraySplitter {
  closed = false;

  readonly #window: TextWindow;
  readonly #scanner = new ValueScanner();
  readonly #firstLine: number;
  #expecting: 'element' | 'comma' = 'element';

  constructor(window: TextWindow) {
    this.#window = window;
    this.#firstLine = window.line;
    window.start++;
  }

  /** False when it needs more text. */
  step(): boolean {
    const window = this.#window;
    const byte = window.skipBlanks();
    if (byte === undefined) {
      if (!window.ended) return false;
      const array = `the array that starts on line ${this.#firstLine}`;
      throw new Error(`line ${window.line}: the input ends inside ${array}; was it cut short?`);
    }
    if (byte === CLOSE_BRACKET) this.closed = true;
    else if (this.#expecting === 'element') return this.#element(byte);
    else if (byte === COMMA) this.#expecting = 'element';
    else throw boundariesLost(window.line, 'expected "," or "]" after an element of the array');
    window.start++;
    return true;
  }

  #element(first: number): boolean {
    const window = this.#window;
    const scanner = this.#scanner;
    if (first === COMMA || first === COLON || first === CLOSE_BRACE) {
      throw boundariesLost(window.line, 'expected an element of the array');
    }
    const delimited = first === OPEN_BRACE || first === OPEN_BRACKET || first === QUOTE;
    const result = delimited ? scanner.scan(window.bytes, window.start) : this.#bareWord();
    if (result === 'line') return true;
    if (result === 'more' && !window.ended) return false;
    if (result !== 'closed') throw brokenValue(window.line, scanner, result);
    window.take(scanner.length, scanner.lineFeeds);
    scanner.reset();
    this.#expecting = 'comma';
    return true;
  }

  /** A number, `null` and the like. */
  #bareWord(): 'closed' | 'more' {
    const { bytes, start } = this.#window;
    for (; start + this.#scanner.length < bytes.length; this.#scanner.length++) {
      const byte = bytes[start + this.#scanner.length];
      if (byte === COMMA || byte === CLOSE_BRACKET || isBlank(byte)) return 'closed';
    }
    return 'more';
  }
}
