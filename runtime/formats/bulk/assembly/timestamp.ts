import { ColumnBuffer } from './column-buffer';
import { byteAt, COLON, digitAt, DOT, MINUS, PLUS, QUOTE, REFUSED } from './text';

const LETTER_Z: u32 = 0x5a;
/** Far enough inside the years that can be stored for any offset. */
const FIRST_YEAR: u32 = 1000;
const LAST_YEAR: u32 = 9000;
/** Any number that holds a byte which is not a digit comes out this large. */
const NOT_DIGITS = 10_000;
const INVALID = i32.MIN_VALUE;

/** RFC 3339, in microseconds. Any other spelling is refused. */
export function storeTimestamp(column: ColumnBuffer, quote: usize, maxPlaces: usize): usize {
  const start = quote + 1;
  if (byteAt(quote) !== QUOTE || !hasDateAndMinute(start)) return REFUSED;
  const day = dayAt(start);
  const second = secondOfDayAt(start + 11);

  let at = start + 19;
  let fraction: u32 = 0;
  if (byteAt(at) === DOT) {
    const first = ++at;
    for (; at < first + maxPlaces && digitAt(at) < 10; at++)
      if (at < first + 6) fraction = fraction * 10 + digitAt(at);
    if (at === first) return REFUSED;
    for (let place = at; place < first + 6; place++) fraction *= 10;
  }

  let offset = 0;
  if (byteAt(at) === LETTER_Z) at++;
  else if (byteAt(at) !== QUOTE) {
    offset = offsetAt(at);
    at += 6;
  }
  if (day === INVALID || second === INVALID || offset === INVALID) return REFUSED;
  if (byteAt(at) !== QUOTE) return REFUSED;
  store<i64>(column.values, (i64(day) * 86_400 + second - offset) * 1_000_000 + fraction);
  column.values += 8;
  return at + 1;
}

/** Whether the bytes have the form of `0000-00-00T00:00`. */
function hasDateAndMinute(start: usize): bool {
  const least = i8x16(48, 48, 48, 48, 45, 48, 48, 45, 48, 48, 84, 48, 48, 58, 48, 48);
  const range = i8x16(9, 9, 9, 9, 0, 9, 9, 0, 9, 9, 0, 9, 9, 0, 9, 9);
  return i8x16.all_true(i8x16.le_u(i8x16.sub(v128.load(start), least), range));
}

function pairAt(at: usize): i32 {
  return digitAt(at) * 10 + digitAt(at + 1);
}

function checkedPairAt(at: usize): i32 {
  return digitAt(at) < 10 && digitAt(at + 1) < 10 ? pairAt(at) : NOT_DIGITS;
}

/** Since 1970. */
function dayAt(at: usize): i32 {
  const year = u32(pairAt(at) * 100 + pairAt(at + 2));
  const month = u32(pairAt(at + 5));
  const day = u32(pairAt(at + 8));
  if (year < FIRST_YEAR || year > LAST_YEAR || month < 1 || month > 12) return INVALID;
  if (day < 1 || day > lengthOf(month, year)) return INVALID;
  // Counting years from March puts the leap day last.
  const years = year - u32(month <= 2);
  const dayOfYear = (153 * ((month + 9) % 12) + 2) / 5 + day - 1;
  return years * 365 + years / 4 - years / 100 + years / 400 + dayOfYear - 719_468;
}

function lengthOf(month: u32, year: u32): u32 {
  if (month !== 2) return 30 + ((month + (month >> 3)) & 1);
  return year % 4 === 0 && (year % 100 !== 0 || year % 400 === 0) ? 29 : 28;
}

function secondOfDayAt(at: usize): i32 {
  const hour = pairAt(at);
  const minute = pairAt(at + 3);
  const second = checkedPairAt(at + 6);
  if (byteAt(at + 5) !== COLON || hour > 23 || minute > 59 || second > 59) return INVALID;
  return (hour * 60 + minute) * 60 + second;
}

/** In seconds. */
function offsetAt(at: usize): i32 {
  const hours = checkedPairAt(at + 1);
  const minutes = checkedPairAt(at + 4);
  if (byteAt(at + 3) !== COLON || hours > 17 || minutes > 59) return INVALID;
  const seconds = (hours * 60 + minutes) * 60;
  if (byteAt(at) === PLUS) return seconds;
  return byteAt(at) === MINUS ? -seconds : INVALID;
}
