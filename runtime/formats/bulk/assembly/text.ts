/** A record is read up to a zero byte, which no token can hold, so no reader checks for its end. */

import * as kinds from '../kinds';

export const REFUSED: usize = kinds.REFUSED;
/** The bytes that are compared at once, and so may be loaded past the end of a text. */
export const STRIDE: usize = 16;

export const QUOTE: u32 = 0x22;
export const PLUS: u32 = 0x2b;
export const COMMA: u32 = 0x2c;
export const MINUS: u32 = 0x2d;
export const DOT: u32 = 0x2e;
export const ZERO: u32 = 0x30;
export const COLON: u32 = 0x3a;
export const LETTER_E: u32 = 0x65;
export const SPACE: u32 = 0x20;
export const OPEN_ARRAY: u32 = 0x5b;
export const CLOSE_ARRAY: u32 = 0x5d;
export const OPEN_OBJECT: u32 = 0x7b;
export const CLOSE_OBJECT: u32 = 0x7d;

/** Four letters, as they are loaded. */
export const NULL: u32 = 0x6c6c756e;
export const TRUE: u32 = 0x65757274;
export const FALS: u32 = 0x736c6166;

export function byteAt(at: usize): u32 {
  return load<u8>(at);
}

/** Over 9 for any other byte. */
export function digitAt(at: usize): u32 {
  return byteAt(at) - ZERO;
}

/** It may write up to a stride too much. For a few bytes, this is quicker than a call of `memory.copy`. */
export function copyBytes(to: usize, from: usize, length: usize): void {
  for (let done: usize = 0; done < length; done += STRIDE)
    v128.store(to + done, v128.load(from + done));
}

export function startsWith(text: usize, prefix: usize, length: usize): bool {
  let matched: usize = 0;
  let same: usize;
  do {
    same = ctz(~i8x16.bitmask(i8x16.eq(v128.load(text + matched), v128.load(prefix + matched))));
    matched += same;
  } while (same === STRIDE && matched < length);
  return matched >= length;
}

export function pastBoolean(at: usize): usize {
  if (load<u32>(at) === TRUE) return at + 4;
  return load<u32>(at) === FALS && byteAt(at + 4) === LETTER_E ? at + 5 : REFUSED;
}

export function pastSpace(at: usize): usize {
  return byteAt(at) > SPACE ? at : skipSpace(at);
}

function skipSpace(start: usize): usize {
  let at = start;
  while (isSpace(byteAt(at))) at++;
  return at;
}

function isSpace(byte: u32): bool {
  return byte === SPACE || byte === 0x0a || byte === 0x0d || byte === 0x09;
}
