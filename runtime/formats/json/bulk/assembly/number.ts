import { byteAt, digitAt, DOT, LETTER_E, MINUS, REFUSED, ZERO } from './text';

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

export function goesOnAt(at: usize): bool {
  return byteAt(at) === DOT || (byteAt(at) | 0x20) === LETTER_E;
}
