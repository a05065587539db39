/** Writes JSON to `JSON_TEXT`, byte for byte as `json/json-writer.ts` does. */
import * as host from './host';
import { JSON_LIMIT, JSON_TEXT } from './node';
import { specialAmong } from './string';
import { byteAt, COLON, copyBytes, DOT, MINUS, QUOTE, REFUSED, STRIDE, ZERO } from './text';

const MICROS_PER_DAY: u64 = 86_400_000_000;
/** `\u00` */
const ESCAPE: u32 = 0x3030755c;

/** Where the JSON ends. */
export let out: usize = 0;

export function beginJson(): void {
  out = JSON_TEXT;
}

/** Otherwise there is room for any value but a text. */
export function isFull(): bool {
  return out > JSON_LIMIT;
}

export function putByte(byte: u32): void {
  store<u8>(out++, byte);
}

export function putWord(word: u32): void {
  store<u32>(out, word);
  out += 4;
}

export function putBytes(start: usize, length: usize): bool {
  if (out + length > JSON_LIMIT) return false;
  copyBytes(out, start, length);
  out += length;
  return true;
}

/** What the host has just transcoded. */
export function putTranscoded(): bool {
  const end = host.copyJson(out, JSON_LIMIT);
  if (end !== REFUSED) out = end;
  return end !== REFUSED;
}

/** Whoever reads the JSON checks that it is UTF-8. */
export function putString(start: usize, end: usize): bool {
  let to = out;
  store<u8>(to++, QUOTE);
  for (let at = start; at < end;) {
    if (to > JSON_LIMIT) return false;
    const bytes = v128.load(at);
    v128.store(to, bytes);
    const stride = min(end - at, STRIDE);
    const special = specialAmong(bytes) & ~i8x16.bitmask(bytes) & ((1 << i32(stride)) - 1);
    if (special === 0) {
      at += stride;
      to += stride;
    } else {
      at += ctz(special);
      to = putEscape(to + ctz(special), byteAt(at++));
    }
  }
  store<u8>(to, QUOTE);
  out = to + 1;
  return true;
}

function putEscape(to: usize, byte: u32): usize {
  store<u32>(to, ESCAPE);
  store<u8>(to, ZERO + (byte >> 4), 4);
  store<u8>(to, (byte & 15) + ((byte & 15) < 10 ? ZERO : 0x57), 5);
  return to + 6;
}

export function putInteger(value: i64): void {
  if (value < 0) putByte(MINUS);
  const size = u64(abs(value));
  let count: usize = 1;
  for (let bound: u64 = 10; count < 19 && bound <= size; bound *= 10) count++;
  putDigits(size, count);
}

/** @param micros from 1970 to the year 9999 */
export function putTimestamp(micros: u64): void {
  const time = micros % MICROS_PER_DAY;
  const second = u32(time / 1_000_000);
  putByte(QUOTE);
  putDate(u32(micros / MICROS_PER_DAY));
  putPair(0x54, second / 3600); // T
  putPair(COLON, (second / 60) % 60);
  putPair(COLON, second % 60);
  putByte(DOT);
  putDigits(time % 1_000_000, 6);
  putByte(0x5a); // Z
  putByte(QUOTE);
}

/** Counting years from March, in cycles of 400, puts the leap day last. */
function putDate(day: u32): void {
  const cycle = (day + 719_468) / 146_097;
  const ofCycle = (day + 719_468) % 146_097;
  const years = (ofCycle - ofCycle / 1460 + ofCycle / 36_524 - ofCycle / 146_096) / 365;
  const ofYear = ofCycle - (365 * years + years / 4 - years / 100);
  const months = (5 * ofYear + 2) / 153;
  putDigits(400 * cycle + years + u32(months >= 10), 4);
  putPair(MINUS, ((months + 2) % 12) + 1);
  putPair(MINUS, ofYear - (153 * months + 2) / 5 + 1);
}

function putPair(before: u32, value: u32): void {
  store<u32>(out, before | ((ZERO + value / 10) << 8) | ((ZERO + (value % 10)) << 16));
  out += 3;
}

function putDigits(value: u64, count: usize): void {
  let at = out + count;
  let rest = value;
  for (; at > out + 1; rest /= 100) {
    const pair = u32(rest % 100);
    at -= 2;
    store<u16>(at, (ZERO + pair / 10) | ((ZERO + (pair % 10)) << 8));
  }
  if (at > out) store<u8>(out, ZERO + u32(rest));
  out += count;
}
