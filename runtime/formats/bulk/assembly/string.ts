import { ColumnBuffer } from './column-buffer';
import { byteAt, digitAt, QUOTE, REFUSED, SPACE, STRIDE } from './text';

const BACKSLASH: u32 = 0x5c;
const LETTER_U: u32 = 0x75;
const FIRST_NON_ASCII: u32 = 0x80;
/** Of a character in UTF-8. */
const LONGEST: usize = 4;
const HIGH_SURROGATE: u32 = 0xd800;
const LOW_SURROGATE: u32 = 0xdc00;
const SURROGATES: u32 = 0x400;
const NO_CODE = u32.MAX_VALUE;

/** Where the last character that was written ends. */
let written: usize = 0;

/** Stores a string's length and its UTF-8 bytes. It is copied as it is searched, to room that only success claims. */
export function storeString(column: ColumnBuffer, start: usize): usize {
  if (byteAt(start) !== QUOTE) return REFUSED;
  const text = column.values + 4;
  const limit = column.runs - STRIDE - LONGEST;
  let at = start + 1;
  let out = text;
  while (out <= limit) {
    const bytes = v128.load(at);
    v128.store(out, bytes);
    const plain = usize(ctz(specialAmong(bytes) | (1 << i32(STRIDE))));
    at += plain;
    out += plain;
    if (plain === STRIDE) continue;
    if (byteAt(at) === QUOTE) {
      store<u32>(text - 4, out - text);
      column.values = out;
      return at + 1;
    }
    at = byteAt(at) === BACKSLASH ? writeEscape(at + 1, out) : copyNonAscii(at, out, limit);
    if (at === REFUSED) break;
    out = written;
  }
  return REFUSED;
}

/** Stores the length and the bytes of a text that has no escapes. False unless it is UTF-8, and fits. */
export function storeText(column: ColumnBuffer, start: usize, length: usize): bool {
  const text = column.values + 4;
  if (text + length + STRIDE > column.runs) return false;
  let nonAscii = 0;
  for (let done: usize = 0; done < length; done += STRIDE) {
    const bytes = v128.load(start + done);
    v128.store(text + done, bytes);
    nonAscii |= i8x16.bitmask(bytes) & ((1 << i32(min(length - done, STRIDE))) - 1);
  }
  store<u32>(text - 4, length);
  column.values = text + length;
  return nonAscii === 0 || isUtf8(text, text + length);
}

function isUtf8(start: usize, end: usize): bool {
  let at = start;
  while (at < end) {
    const length = byteAt(at) < FIRST_NON_ASCII ? 1 : characterLength(load<u32>(at));
    if (length === 0) return false;
    at += length;
  }
  return at === end;
}

/** A bit for each quote, backslash, control character and, being negative, byte that is not ASCII. */
export function specialAmong(bytes: v128): i32 {
  const quotes = i8x16.eq(bytes, i8x16.splat(i8(QUOTE)));
  const backslashes = i8x16.eq(bytes, i8x16.splat(i8(BACKSLASH)));
  const others = i8x16.lt_s(bytes, i8x16.splat(i8(SPACE)));
  return i8x16.bitmask(v128.or(v128.or(quotes, backslashes), others));
}

/** Copies one character or more, and refuses what is not UTF-8. */
function copyNonAscii(start: usize, to: usize, limit: usize): usize {
  let at = start;
  let out = to;
  do {
    const word = load<u32>(at);
    const length = characterLength(word);
    if (length === 0) return REFUSED;
    store<u32>(out, word);
    at += length;
    out += length;
  } while (byteAt(at) >= FIRST_NON_ASCII && out <= limit);
  written = out;
  return at;
}

/** 0 unless the bytes begin with the shortest form of a code that is neither ASCII nor a surrogate. */
function characterLength(word: u32): usize {
  if ((word & 0xc0e0) === 0x80c0) return (word & 0x1e) === 0 ? 0 : 2;
  const second = (word >> 8) & 0x3f;
  if ((word & 0xc0c0f0) === 0x8080e0) {
    const least = (((word & 0x0f) << 6) | second) << 6;
    return least < 0x800 || isSurrogate(least) ? 0 : 3;
  }
  if ((word & 0xc0c0c0f8) !== 0x808080f0) return 0;
  const plane = ((word & 0x07) << 2) | (second >> 4);
  return plane < 1 || plane > 16 ? 0 : 4;
}

/** @param at just after the backslash */
function writeEscape(at: usize, out: usize): usize {
  if (byteAt(at) !== LETTER_U) return writeCode(escapedBy(byteAt(at)), out) ? at + 1 : REFUSED;
  const unit = hexAt(at + 1);
  if (!isSurrogate(unit)) return writeCode(unit, out) ? at + 5 : REFUSED;
  if (unit >= LOW_SURROGATE || byteAt(at + 5) !== BACKSLASH || byteAt(at + 6) !== LETTER_U)
    return REFUSED;
  const low = hexAt(at + 7) - LOW_SURROGATE;
  if (low >= SURROGATES) return REFUSED;
  writeCode(0x10000 + (unit - HIGH_SURROGATE) * SURROGATES + low, out);
  return at + 11;
}

function isSurrogate(code: u32): bool {
  return code - HIGH_SURROGATE < SURROGATES * 2;
}

function escapedBy(letter: u32): u32 {
  if (letter === QUOTE || letter === BACKSLASH || letter === 0x2f) return letter;
  if (letter === 0x6e) return 0x0a; // n
  if (letter === 0x72) return 0x0d; // r
  if (letter === 0x74) return 0x09; // t
  if (letter === 0x62) return 0x08; // b
  return letter === 0x66 ? 0x0c : NO_CODE; // f
}

function hexAt(start: usize): u32 {
  let unit: u32 = 0;
  for (let at = start; at < start + 4; at++) {
    const letter = (byteAt(at) | 0x20) - 0x61;
    if (digitAt(at) >= 10 && letter >= 6) return NO_CODE;
    unit = unit * 16 + (letter < 6 ? letter + 10 : digitAt(at));
  }
  return unit;
}

function writeCode(code: u32, out: usize): bool {
  if (code === NO_CODE) return false;
  const following = u32(code >= FIRST_NON_ASCII) + u32(code >= 0x800) + u32(code >= 0x10000);
  let rest = code;
  for (let index = following; index > 0; index--, rest >>= 6)
    store<u8>(out + index, 0x80 | (rest & 0x3f));
  store<u8>(out, following === 0 ? rest : (0xff80 >> following) | rest);
  written = out + following + 1;
  return true;
}
