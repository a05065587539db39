/**
 * Each stores the value that begins at `start`, and returns where it ends. Anything unusual, or
 * wrong, is refused and leaves the column as it was.
 */
import { ColumnBuffer } from './column-buffer';
import {
  goesOnAt,
  INT_DIGITS,
  isNegative,
  LONG_DIGITS,
  places,
  readNumber,
  unscaled,
  wholeDigits,
} from './number';
import { byteAt, digitAt, DOT, pastBoolean, QUOTE, REFUSED, TRUE, ZERO } from './text';

/** A double holds every integer of so many. */
const DOUBLE_DIGITS: usize = 15;
/** Of the microseconds of a time from 1970 to the year 5138. */
const MICROS_DIGITS = 17;

/** An int or a long is a decimal with no places. */
export function storeDecimal(
  column: ColumnBuffer,
  start: usize,
  precision: usize,
  scale: usize,
): usize {
  const end = inline.always(readNumber(start));
  if (end === REFUSED || wholeDigits + scale > precision || places > scale) return REFUSED;
  let value = unscaled;
  for (let place = places; place < scale; place++) value *= 10;
  store<i64>(column.values, value);
  column.values += precision > INT_DIGITS ? 8 : 4;
  return end;
}

export function storeDouble(column: ColumnBuffer, start: usize): usize {
  const end = readNumber(start);
  if (end === REFUSED || wholeDigits + places > DOUBLE_DIGITS) return REFUSED;
  let divisor: f64 = 1;
  for (let place: usize = 0; place < places; place++) divisor *= 10;
  // Both operands are exact, so the quotient is correctly rounded.
  const magnitude = abs(f64(unscaled)) / divisor;
  store<f64>(column.values, isNegative ? -magnitude : magnitude);
  column.values += 8;
  return end;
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
  let shift = microsExponent;
  if (byteAt(at) === DOT && digitAt(at + 1) < 10) {
    for (let digit = digitAt(++at); digit < 10; digit = digitAt(++at)) {
      if (shift <= 0) continue;
      micros = micros * 10 + digit;
      shift--;
    }
  }
  if (isQuoted ? byteAt(at) !== QUOTE : goesOnAt(at)) return REFUSED;
  for (; shift > 0; shift--) micros *= 10;
  for (; shift < 0; shift++) micros /= 10;
  store<u64>(column.values, micros);
  column.values += 8;
  return at + usize(isQuoted);
}

export function storeBoolean(column: ColumnBuffer, start: usize): usize {
  const end = pastBoolean(start);
  if (end !== REFUSED) store<bool>(column.values++, load<u32>(start) === TRUE);
  return end;
}
