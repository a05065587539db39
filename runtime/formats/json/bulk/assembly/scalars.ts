/**
 * Each stores the value that begins at `start`, and returns where it ends. Anything unusual, or
 * wrong, is refused and leaves the column as it was.
 */
import { ColumnBuffer } from './column-buffer';
import { DOUBLE, INT } from './field';
import { byteAt, digitAt, DOT, LETTER_E, MINUS, QUOTE, REFUSED, ZERO } from './text';

const TRUE: u32 = 0x65757274;
const FALS: u32 = 0x736c6166;
/** So many always fit. */
const INT_DIGITS: usize = 9;
const LONG_DIGITS: usize = 18;
const DOUBLE_DIGITS: usize = 15;
/** Of the microseconds of a time from 1970 to the year 5138. */
const MICROS_DIGITS = 17;

export function storeNumber(column: ColumnBuffer, start: usize, kind: i32): usize {
  const isNegative = byteAt(start) === MINUS;
  const first = start + usize(isNegative);
  let at = first;
  let whole: i64 = 0;
  for (let digit = digitAt(at); digit < 10; digit = digitAt(++at)) whole = whole * 10 + digit;
  const digits = at - first;
  if (digits === 0 || (digits > 1 && byteAt(first) === ZERO)) return REFUSED;
  if (kind === DOUBLE) return storeDouble(column, first, at, whole);
  if (digits > (kind === INT ? INT_DIGITS : LONG_DIGITS) || goesOnAt(at)) return REFUSED;
  store<i64>(column.values, isNegative ? -whole : whole);
  column.values += kind === INT ? 4 : 8;
  return at;
}

/** @param first where the digits of `whole` begin, and `point` where they end */
function storeDouble(column: ColumnBuffer, first: usize, point: usize, whole: i64): usize {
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
  store<f64>(column.values, byteAt(first - 1) === MINUS ? -magnitude : magnitude);
  column.values += 8;
  return at;
}

export function storeDecimal(
  column: ColumnBuffer,
  start: usize,
  precision: usize,
  scale: usize,
): usize {
  const isNegative = byteAt(start) === MINUS;
  const first = start + usize(isNegative);
  let at = first;
  let unscaled: i64 = 0;
  for (let digit = digitAt(at); digit < 10; digit = digitAt(++at)) unscaled = unscaled * 10 + digit;
  const digits = at - first;
  if (digits === 0 || (digits > 1 && byteAt(first) === ZERO)) return REFUSED;
  let places: usize = 0;
  if (byteAt(at) === DOT && digitAt(at + 1) < 10)
    for (let digit = digitAt(++at); digit < 10; digit = digitAt(++at), places++)
      unscaled = unscaled * 10 + digit;
  if (digits + scale > precision || places > scale || goesOnAt(at)) return REFUSED;
  for (; places < scale; places++) unscaled *= 10;
  store<i64>(column.values, isNegative ? -unscaled : unscaled);
  column.values += precision > INT_DIGITS ? 8 : 4;
  return at;
}

/** A count of units since 1970, bare or in a string. Digits below a microsecond are dropped. */
export function storeEpoch(column: ColumnBuffer, start: usize, microsExponent: i32): usize {
  const isQuoted = byteAt(start) === QUOTE;
  const first = start + usize(isQuoted);
  let at = first;
  let micros: u64 = 0;
  for (let digit = digitAt(at); digit < 10; digit = digitAt(++at)) micros = micros * 10 + digit;
  const digits = i32(at - first);
  if (digits === 0 || (digits > 1 && byteAt(first) === ZERO)) return REFUSED;
  if (digits > i32(LONG_DIGITS) + 1 || digits + microsExponent > MICROS_DIGITS) return REFUSED;
  let places = microsExponent;
  if (byteAt(at) === DOT && digitAt(at + 1) < 10) {
    for (let digit = digitAt(++at); digit < 10; digit = digitAt(++at)) {
      if (places <= 0) continue;
      micros = micros * 10 + digit;
      places--;
    }
  }
  if (isQuoted ? byteAt(at) !== QUOTE : goesOnAt(at)) return REFUSED;
  for (; places > 0; places--) micros *= 10;
  for (; places < 0; places++) micros /= 10;
  store<u64>(column.values, micros);
  column.values += 8;
  return at + usize(isQuoted);
}

function goesOnAt(at: usize): bool {
  return byteAt(at) === DOT || (byteAt(at) | 0x20) === LETTER_E;
}

export function storeBoolean(column: ColumnBuffer, start: usize): usize {
  const word = load<u32>(start);
  const isTrue = word === TRUE;
  if (!isTrue && (word !== FALS || byteAt(start + 4) !== LETTER_E)) return REFUSED;
  store<bool>(column.values++, isTrue);
  return start + (isTrue ? 4 : 5);
}
