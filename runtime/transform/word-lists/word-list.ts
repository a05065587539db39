import { Automaton } from './automaton.ts';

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

/** What a search must remember of the last character. */
const [AFTER_OTHER, AFTER_WORD, AFTER_SPACE] = [0, 1, 2];
const AFTER_KINDS = 3;
/** A search of bytes is at a place: a state and what came last, times this, so that a byte may be added. */
const ASCII_BYTES = 0x80;
/** Text keeps a search among the shallowest states, whose steps are remembered. */
const REMEMBERED_STATES = 2048;
/** In place of a place. */
const FOUND = -2;

/** Unicode's caseless form, but in upper case. Dotless ı is a letter of its own, though its capital is I. */
function fold(text: string): string {
  if (!NOT_ASCII.test(text)) return text.toUpperCase();
  const folded = text
    .normalize('NFD')
    .replaceAll(/[^ı]+/g, (part) => part.toLowerCase().toUpperCase());
  return folded.normalize('NFC').replaceAll(/\s/g, ' ');
}

function afterOf(place: number): number {
  return (place / ASCII_BYTES) % AFTER_KINDS;
}

/** Words and phrases to look for. Letter case is ignored, and any run of white space is one space. */
export class WordList {
  readonly #marksWords: boolean;
  readonly #automaton: Automaton;
  /** By a place and a byte, one more than the next place; or 0, until that step is first taken. */
  readonly #steps: Int32Array;
  #symbols = new Int32Array(1024);

  constructor(entries: string[], match: Match) {
    this.#marksWords = match === 'word';
    const sequences = entries.map((entry) => {
      const length = this.#tokenize(entry.trim());
      return this.#symbols.slice(0, length);
    });
    this.#automaton = new Automaton(sequences);
    const states = Math.min(this.#automaton.size, REMEMBERED_STATES);
    this.#steps = new Int32Array(states * AFTER_KINDS * ASCII_BYTES);
  }

  isFoundIn(text: string): boolean {
    const length = this.#tokenize(text);
    return this.#automaton.findsAny(this.#symbols, length);
  }

  /** A short cut that searches ASCII in place. */
  isFoundInBytes(bytes: Buffer, start: number, end: number): boolean {
    const steps = this.#steps;
    let place = 0;
    let at = start;
    for (; at < end && place >= 0; at++) {
      const byte = bytes[at] ?? 0;
      if (byte >= 0x80) break;
      const known = place < steps.length ? (steps[place + byte] ?? 0) : 0;
      place = (known === 0 ? this.#step(place, byte) : known - 1) | 0;
    }
    // What follows a match may be an accent on its last letter.
    for (; at < end; at++)
      if ((bytes[at] ?? 0) >= 0x80) return this.isFoundIn(bytes.toString('utf8', start, end));
    return place === FOUND || this.#automaton.accepts(this.#atEdge(place, false));
  }

  #step(place: number, byte: number): number {
    const automaton = this.#automaton;
    const symbol = ASCII_SYMBOLS[byte] ?? 0;
    const isInWord = this.#marksWords && ASCII_IN_WORD[byte] === 1;
    const isRepeat = symbol === SPACE && afterOf(place) === AFTER_SPACE;
    const before = this.#atEdge(place, isInWord);
    const state = isRepeat || automaton.accepts(before) ? before : automaton.next(before, symbol);
    const after = isInWord ? AFTER_WORD : symbol === SPACE ? AFTER_SPACE : AFTER_OTHER;
    const next = automaton.accepts(state) ? FOUND : (state * AFTER_KINDS + after) * ASCII_BYTES;
    if (place < this.#steps.length) this.#steps[place + byte] = next + 1;
    return next;
  }

  /** The state of a place, past the edge of a word if one lies before the next character. */
  #atEdge(place: number, isInWord: boolean): number {
    const state = Math.floor(place / (AFTER_KINDS * ASCII_BYTES));
    const isEdge = isInWord !== (afterOf(place) === AFTER_WORD);
    return isEdge ? this.#automaton.next(state, EDGE_OF_WORD) : state;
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
