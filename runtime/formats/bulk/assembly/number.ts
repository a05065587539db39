import { byteAt, digitAt, DOT, LETTER_E, MINUS, PLUS, REFUSED, STRIDE, ZERO } from './text';

/** So many always fit. */
export const INT_DIGITS: usize = 9;
export const LONG_DIGITS: usize = 18;

/** Of the last number that was read. Its digits as an integer, which is exact up to `LONG_DIGITS`. */
export let unscaled: i64 = 0;
export let isNegative = false;
export let wholeDigits: usize = 0;
export let places: usize = 0;

/** Returns where it ends. One with an exponent is refused. */
export function readNumber(start: usize): usize {
  isNegative = byteAt(start) === MINUS;
  const first = start + usize(isNegative);
  let at = first;
  let value: i64 = 0;
  for (let digit = digitAt(at); digit < 10; digit = digitAt(++at)) value = value * 10 + digit;
  const point = at;
  if (point === first || (point > first + 1 && byteAt(first) === ZERO)) return REFUSED;
  if (byteAt(at) === DOT && digitAt(at + 1) < 10)
    for (let digit = digitAt(++at); digit < 10; digit = digitAt(++at)) value = value * 10 + digit;
  unscaled = isNegative ? -value : value;
  wholeDigits = point - first;
  places = at - point - usize(at > point);
  return goesOnAt(at) ? REFUSED : at;
}

/** Checks any number, and returns where it ends. */
export function pastNumber(start: usize): usize {
  const first = start + usize(byteAt(start) === MINUS);
  let at = byteAt(first) === ZERO ? first + 1 : inline.always(pastDigits(first));
  if (at !== REFUSED && byteAt(at) === DOT) at = pastDigits(at + 1);
  if (at === REFUSED || (byteAt(at) | 0x20) !== LETTER_E) return at;
  return pastDigits(at + 1 + usize(byteAt(at + 1) === PLUS || byteAt(at + 1) === MINUS));
}

function pastDigits(start: usize): usize {
  let at = start;
  let digits: usize;
  do {
    const values = i8x16.sub(v128.load(at), i8x16.splat(i8(ZERO)));
    digits = ctz(~i8x16.bitmask(i8x16.le_u(values, i8x16.splat(9))));
    at += digits;
  } while (digits === STRIDE);
  return at > start ? at : REFUSED;
}

export function goesOnAt(at: usize): bool {
  return byteAt(at) === DOT || (byteAt(at) | 0x20) === LETTER_E;
}
