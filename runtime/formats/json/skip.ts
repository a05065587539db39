/** Passes quickly over JSON as programs write it: no spaces, escapes, exponents or text beyond ASCII. */
import * as characters from './characters.ts';
import type { Text } from './plain-values.ts';

const { CLOSE_OBJECT, COLON, COMMA, DOT, LETTER_E, MINUS, QUOTE, specialBytes, ZERO } = characters;

const [NULL, TRUE, FALS] = ['null', 'true', 'fals'].map((word) => Buffer.from(word).readInt32LE());
/** The scanner is to read it, and to say what is wrong if anything is. */
const UNUSUAL = -1;

/** Gives the position after an object of strings, numbers and words that starts here, or else -1. */
export function skipFlatObject(text: Text, start: number): number {
  const { bytes, view, end } = text;
  for (let at = start; ;) {
    at = bytes[at + 1] === QUOTE ? skipString(bytes, view, at + 1, end) : UNUSUAL;
    at = at >= 0 && bytes[at] === COLON ? skipPlainValue(text, at + 1) : UNUSUAL;
    if (at < 0) return UNUSUAL;
    if (bytes[at] === CLOSE_OBJECT) return at + 1;
  }
}

/** Gives the position after a member's string, number or word that starts here, or else -1. */
export function skipPlainValue({ bytes, view, end }: Text, start: number): number {
  const at =
    bytes[start] === QUOTE
      ? skipString(bytes, view, start, end)
      : skipBare(bytes, view, start, end);
  return at >= 0 && at < end && (bytes[at] === COMMA || bytes[at] === CLOSE_OBJECT) ? at : UNUSUAL;
}

function skipString(bytes: Uint8Array, view: DataView, quote: number, end: number): number {
  for (let at = quote + 1; at + 4 <= end; at += 4) {
    const special = specialBytes(view.getInt32(at, true));
    if (special === 0) continue;
    const first = at + ((31 - Math.clz32(special & -special)) >> 3);
    return bytes[first] === QUOTE ? first + 1 : UNUSUAL;
  }
  return UNUSUAL;
}

function skipBare(bytes: Uint8Array, view: DataView, start: number, end: number): number {
  const word = start + 4 <= end ? view.getInt32(start, true) : 0;
  if (word === NULL || word === TRUE) return start + 4;
  if (word === FALS) return bytes[start + 4] === LETTER_E ? start + 5 : UNUSUAL;
  const first = bytes[start] === MINUS ? start + 1 : start;
  const at = bytes[first] === ZERO ? first + 1 : skipDigits(bytes, first);
  return at >= 0 && bytes[at] === DOT ? skipDigits(bytes, at + 1) : at;
}

function skipDigits(bytes: Uint8Array, start: number): number {
  let at = start;
  while (((bytes[at] ?? 0) - ZERO) >>> 0 < 10) at++;
  return at > start ? at : UNUSUAL;
}
