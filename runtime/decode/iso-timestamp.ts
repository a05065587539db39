import { epochDay } from './temporal.ts';

const [PLUS, MINUS, DOT, COLON, SPACE, T, Z] = Buffer.from('+-.: TZ');

function digitAt(bytes: Uint8Array, at: number): number {
  const digit = (bytes[at] ?? 0) - 0x30;
  return digit >= 0 && digit <= 9 ? digit : NaN;
}

function pairAt(bytes: Uint8Array, at: number, max: number): number {
  const value = digitAt(bytes, at) * 10 + digitAt(bytes, at + 1);
  return value <= max ? value : NaN;
}

function hasPunctuation(bytes: Uint8Array, start: number): boolean {
  return (
    bytes[start + 4] === MINUS &&
    bytes[start + 7] === MINUS &&
    (bytes[start + 10] === T || bytes[start + 10] === SPACE) &&
    bytes[start + 13] === COLON &&
    bytes[start + 16] === COLON
  );
}

function offsetSeconds(bytes: Uint8Array, at: number, end: number): number {
  if (at === end || (at + 1 === end && bytes[at] === Z)) return 0;
  if (at + 6 !== end || bytes[at + 3] !== COLON) return NaN;
  const seconds = pairAt(bytes, at + 1, 18) * 3600 + pairAt(bytes, at + 4, 59) * 60;
  if (bytes[at] === PLUS) return seconds;
  return bytes[at] === MINUS ? -seconds : NaN;
}

/**
 * A short cut for `parseTimestamp` that makes no string and no BigInt. It reads RFC 3339 between
 * the years 1685 and 2254, and gives NaN for anything else.
 */
export function isoMicros(bytes: Uint8Array, start: number, end: number): number {
  if (end - start < 19 || end - start > 40 || !hasPunctuation(bytes, start)) return NaN;
  const year = pairAt(bytes, start, 99) * 100 + pairAt(bytes, start + 2, 99);
  const day = epochDay(year, pairAt(bytes, start + 5, 12), pairAt(bytes, start + 8, 31));
  const minutes = (day * 24 + pairAt(bytes, start + 11, 23)) * 60 + pairAt(bytes, start + 14, 59);

  let at = start + 19;
  let fraction = 0;
  if (at < end && bytes[at] === DOT && digitAt(bytes, at + 1) >= 0) {
    let weight = 100_000;
    for (at++; at < end && digitAt(bytes, at) >= 0; at++) {
      fraction += digitAt(bytes, at) * weight;
      weight = (weight / 10) | 0;
    }
  }
  const seconds = minutes * 60 + pairAt(bytes, start + 17, 59) - offsetSeconds(bytes, at, end);
  return Math.abs(seconds) < 9e9 ? seconds * 1e6 + fraction : NaN;
}
