import { isAscii } from 'node:buffer';
import { Automaton, ROOT } from './automaton.ts';

export type Match = 'word' | 'substring';

const SPACE = 0x20;
/** Stands wherever a word begins or ends, so that finding whole words is finding substrings. No folded text has it. */
const EDGE_OF_WORD = 'a'.charCodeAt(0);
const NOT_ASCII = /[^\0-\x7f]/;
const IN_WORD = /[\p{L}\p{N}\p{M}_]/u;
const ASCII_IN_WORD = Uint8Array.from({ length: 0x80 }, (_, code) =>
  Number(IN_WORD.test(String.fromCharCode(code))),
);

const ASCII_SYMBOLS = Uint8Array.from({ length: 0x80 }, (_, code) =>
  code >= 0x09 && code <= 0x0d ? SPACE : String.fromCharCode(code).toUpperCase().charCodeAt(0),
);

/** Unicode's caseless form, but in upper case. Dotless ı is a letter of its own, though its capital is I. */
function fold(text: string): string {
  if (!NOT_ASCII.test(text)) return text.toUpperCase();
  const folded = text
    .normalize('NFD')
    .replaceAll(/[^ı]+/g, (part) => part.toLowerCase().toUpperCase());
  return folded.normalize('NFC').replaceAll(/\s/g, ' ');
}

/** Words and phrases to look for. Letter case is ignored, and any run of white space is one space. */
export class WordList {
  readonly #marksWords: boolean;
  readonly #automaton: Automaton;
  #symbols = new Int32Array(1024);

  constructor(entries: string[], match: Match) {
    this.#marksWords = match === 'word';
    const sequences = entries.map((entry) => {
      const length = this.#tokenize(entry.trim());
      return this.#symbols.slice(0, length);
    });
    this.#automaton = new Automaton(sequences);
  }

  isFoundIn(text: string): boolean {
    const length = this.#tokenize(text);
    return this.#automaton.findsAny(this.#symbols, length);
  }

  /** A short cut that searches ASCII in place. */
  isFoundInBytes(bytes: Buffer, start: number, end: number): boolean {
    const automaton = this.#automaton;
    const mask = Number(this.#marksWords);
    let [state, at, wasInWord, last] = [ROOT, start, 0, 0];
    for (; at < end && !automaton.accepts(state); at++) {
      const byte = bytes[at] ?? 0;
      if (byte >= 0x80) break;
      const symbol = ASCII_SYMBOLS[byte] ?? 0;
      const isInWord = (ASCII_IN_WORD[byte] ?? 0) & mask;
      if (isInWord !== wasInWord) {
        state = automaton.next(state, EDGE_OF_WORD);
        if (automaton.accepts(state)) break;
      }
      if (symbol !== SPACE || last !== SPACE) state = automaton.next(state, symbol);
      wasInWord = isInWord;
      last = symbol;
    }
    // What follows a match may be an accent on its last letter.
    if (at < end)
      return isAscii(bytes.subarray(at, end)) || this.isFoundIn(bytes.toString('utf8', start, end));
    if (wasInWord && !automaton.accepts(state)) state = automaton.next(state, EDGE_OF_WORD);
    return automaton.accepts(state);
  }

  /** Fills `#symbols`, and returns how many there are. */
  #tokenize(text: string): number {
    const folded = fold(text);
    if (this.#symbols.length <= 2 * folded.length)
      this.#symbols = new Int32Array(2 * folded.length + 1);
    const symbols = this.#symbols;
    let length = 0;
    let wasInWord = false;
    for (let at = 0; at < folded.length; at++) {
      let code = folded.codePointAt(at) ?? 0;
      if (code > 0xffff) at++;
      else if (code < 0x80) code = ASCII_SYMBOLS[code] ?? 0;
      const isInWord =
        this.#marksWords &&
        (code < 0x80 ? ASCII_IN_WORD[code] === 1 : IN_WORD.test(String.fromCodePoint(code)));
      if (isInWord !== wasInWord) symbols[length++] = EDGE_OF_WORD;
      if (code !== SPACE || symbols[length - 1] !== SPACE) symbols[length++] = code;
      wasInWord = isInWord;
    }
    if (wasInWord) symbols[length++] = EDGE_OF_WORD;
    return length;
  }
}
