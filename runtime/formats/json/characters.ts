/**
 * The bytes that mean something in JSON. Hot modules copy these into constants of their own, which
 * V8 folds into the code; an imported name it would look up at each use.
 */
export const QUOTE = 0x22;
export const COMMA = 0x2c;
export const COLON = 0x3a;
export const OPEN_ARRAY = 0x5b;
export const CLOSE_ARRAY = 0x5d;
export const OPEN_OBJECT = 0x7b;
export const CLOSE_OBJECT = 0x7d;
export const LETTER_F = 0x66;
export const LETTER_N = 0x6e;
export const LETTER_T = 0x74;
export const PLUS = 0x2b;
export const MINUS = 0x2d;
export const DOT = 0x2e;
export const ZERO = 0x30;
export const BACKSLASH = 0x5c;
export const LETTER_E = 0x65;
export const SPACE = 0x20;

/**
 * Zero if four bytes are all plain ASCII. Otherwise its lowest bit lies in the first byte that is
 * a quote, a backslash, a control character or not ASCII.
 */
export function specialBytes(word: number): number {
  const quotes = ((word ^ 0x22222222) - 0x01010101) | 0;
  const backslashes = ((word ^ 0x5c5c5c5c) - 0x01010101) | 0;
  return (quotes | backslashes | ((word - 0x20202020) | 0) | word) & 0x80808080;
}

/** Goes a word at a time, to the first special byte or to within a word of the end. */
export function pastPlainText(view: DataView, start: number, end: number): number {
  let at = start;
  for (; at + 4 <= end; at += 4) {
    const special = specialBytes(view.getInt32(at, true));
    if (special !== 0) return at + ((31 - Math.clz32(special & -special)) >> 3);
  }
  return at;
}

export function byteTable(has: (byte: number) => boolean): Uint8Array {
  return Uint8Array.from({ length: 256 }, (_, byte) => Number(has(byte)));
}

export function startsNumber(byte: number): boolean {
  return byte === MINUS || (byte >= ZERO && byte <= ZERO + 9);
}
