/**
 * Each stores the value that begins at `start`, and returns where it ends. Anything unusual, or
 * wrong, is refused and leaves the lane as it was.
 */
import { Lane } from './lane';
import { DOUBLE, INT } from './place';
import { byteAt, digitAt, DOT, LETTER_E, MINUS, QUOTE, REFUSED, SPACE, STRIDE, ZERO } from './text';

const BACKSLASH = 0x5c;
const TRUE: u32 = 0x65757274;
const FALS: u32 = 0x736c6166;
/** So many always fit. */
const INT_DIGITS: usize = 9;
const LONG_DIGITS: usize = 18;
const DOUBLE_DIGITS: usize = 15;

/** ASCII with no escapes. It is copied as it is searched. */
export function storeString(lane: Lane, start: usize): usize {
  if (byteAt(start) !== QUOTE) return REFUSED;
  const text = start + 1;
  const out = lane.values + 4;
  const room = lane.runs - out;
  for (let done: usize = 0; done + STRIDE <= room; done += STRIDE) {
    const bytes = v128.load(text + done);
    v128.store(out + done, bytes);
    const special = specialAmong(bytes);
    if (special === 0) continue;
    const length = done + ctz(special);
    if (byteAt(text + length) !== QUOTE) break;
    store<u32>(out - 4, length);
    lane.values = out + length;
    return text + length + 1;
  }
  return REFUSED;
}

/** A bit for each quote, backslash, control character and, being negative, byte that is not ASCII. */
function specialAmong(bytes: v128): i32 {
  const quotes = i8x16.eq(bytes, i8x16.splat(i8(QUOTE)));
  const backslashes = i8x16.eq(bytes, i8x16.splat(i8(BACKSLASH)));
  const others = i8x16.lt_s(bytes, i8x16.splat(i8(SPACE)));
  return i8x16.bitmask(v128.or(v128.or(quotes, backslashes), others));
}

export function storeNumber(lane: Lane, start: usize, kind: i32): usize {
  const isNegative = byteAt(start) === MINUS;
  const first = start + usize(isNegative);
  let at = first;
  let whole: i64 = 0;
  for (let digit = digitAt(at); digit < 10; digit = digitAt(++at)) whole = whole * 10 + digit;
  const digits = at - first;
  if (digits === 0 || (digits > 1 && byteAt(first) === ZERO)) return REFUSED;
  if (kind === DOUBLE) return storeDouble(lane, first, at, whole);
  if (digits > (kind === INT ? INT_DIGITS : LONG_DIGITS) || goesOnAt(at)) return REFUSED;
  store<i64>(lane.values, isNegative ? -whole : whole);
  lane.values += kind === INT ? 4 : 8;
  return at;
}

/** @param first where the digits of `whole` begin, and `point` where they end */
function storeDouble(lane: Lane, first: usize, point: usize, whole: i64): usize {
  let at = point;
  let mantissa = whole;
  let scale: f64 = 1;
  if (byteAt(at) === DOT && digitAt(at + 1) < 10) {
    for (let digit = digitAt(++at); digit < 10; digit = digitAt(++at)) {
      mantissa = mantissa * 10 + digit;
      scale *= 10;
    }
  }
  if (at - first - usize(at > point) > DOUBLE_DIGITS || goesOnAt(at)) return REFUSED;
  // Both operands are exact, so the quotient is correctly rounded.
  const magnitude = f64(mantissa) / scale;
  store<f64>(lane.values, byteAt(first - 1) === MINUS ? -magnitude : magnitude);
  lane.values += 8;
  return at;
}

function goesOnAt(at: usize): bool {
  return byteAt(at) === DOT || (byteAt(at) | 0x20) === LETTER_E;
}

export function storeBoolean(lane: Lane, start: usize): usize {
  const word = load<u32>(start);
  const isTrue = word === TRUE;
  if (!isTrue && (word !== FALS || byteAt(start + 4) !== LETTER_E)) return REFUSED;
  store<bool>(lane.values++, isTrue);
  return start + (isTrue ? 4 : 5);
}
