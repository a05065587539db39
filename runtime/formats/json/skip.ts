/** Passes quickly over JSON as programs write it: no spaces, exponents or text beyond ASCII. */
import * as characters from './characters.ts';
import type { Text } from './plain-values.ts';

const { BACKSLASH, CLOSE_OBJECT, COLON, COMMA, DOT, LETTER_E, MINUS, pastPlainText, QUOTE, ZERO } =
  characters;

const [NULL, TRUE, FALS] = ['null', 'true', 'fals'].map((word) => Buffer.from(word).readInt32LE());
const LETTER_U = 0x75;
const [ESCAPED, HEX] = [tableOf('"\\/bfnrt'), tableOf('0123456789abcdefABCDEF')];
/** The scanner is to read it, and to say what is wrong if anything is. */
const UNUSUAL = -1;

function tableOf(letters: string): Uint8Array {
  return characters.byteTable((byte) => letters.includes(String.fromCharCode(byte)));
}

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
function skipPlainValue({ bytes, view, end }: Text, start: number): number {
  const at =
    bytes[start] === QUOTE
      ? skipString(bytes, view, start, end)
      : skipBare(bytes, view, start, end);
  return at >= 0 && at < end && (bytes[at] === COMMA || bytes[at] === CLOSE_OBJECT) ? at : UNUSUAL;
}

function skipString(bytes: Uint8Array, view: DataView, quote: number, end: number): number {
  for (let at = quote + 1; (at = pastPlainText(view, at, end)) < end;) {
    if (bytes[at] === QUOTE) return at + 1;
    const length = bytes[at] === BACKSLASH ? escapeLength(bytes, at + 1, end) : 0;
    if (length === 0) return UNUSUAL;
    at += 1 + length;
  }
  return UNUSUAL;
}

/** Of what follows a backslash; 0 if that is no escape. */
export function escapeLength(bytes: Uint8Array, start: number, end: number): number {
  if (start >= end) return 0;
  if (bytes[start] !== LETTER_U) return ESCAPED[bytes[start] ?? 0] ?? 0;
  for (let at = start + 1; at <= start + 4; at++) if (at >= end || !HEX[bytes[at] ?? 0]) return 0;
  return 5;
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
