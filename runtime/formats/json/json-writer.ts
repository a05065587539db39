import { scaledText } from '../numbers.ts';
import { ByteBuffer } from '../../model/byte-buffer.ts';
import { BadRecord, badValue } from '../../model/bad-record.ts';
import * as characters from './characters.ts';
import type { Text } from './plain-values.ts';
import { MAX_DEPTH } from './scanner.ts';

const { BACKSLASH, MINUS, QUOTE, specialBytes, ZERO } = characters;

const ESCAPES = Array.from(
  { length: BACKSLASH + 1 },
  (_, byte) => `\\u${byte.toString(16).padStart(4, '0')}`,
);
const BILLION = 1e9;
/** A few bytes can claim to be a billion empty items. */
const MAX_EXPANSION = 256;
const LEAST_ROOM = 2 ** 20;
const MOST_ROOM = 256 * 2 ** 20;
/** Enough for PostgreSQL's numeric, which has up to 131,072 digits before its point and 16,383 after. */
const MAX_DECIMAL_BYTES = 2 ** 16;
/** Past this many, a decimal is written with an exponent. */
const MAX_ZEROS = 2 ** 11;
const MS_PER_DAY = 86_400_000;
const DAYS_IN_400_YEARS = 146_097;

/** @param bytes big-endian two's complement */
export function decimalText(bytes: Buffer, scale: number): string {
  if (bytes.length > MAX_DECIMAL_BYTES) throw badValue('a decimal is too long');
  if (!Number.isInteger(scale)) throw badValue("a decimal's scale is no whole number");
  const sent = BigInt.asIntN(8 * bytes.length, BigInt(`0x0${bytes.toString('hex')}`));
  if (Math.abs(scale) > MAX_ZEROS + 3 * bytes.length) return `${sent}e${-scale}`;
  return scaledText(sent * 10n ** BigInt(Math.max(0, -scale)), Math.max(0, scale));
}

/** In ISO 8601's expanded form, where the year 0 is 1 BC. */
export function dayText(day: number): string {
  const cycles = Math.floor(day / DAYS_IN_400_YEARS);
  const text = new Date((day - cycles * DAYS_IN_400_YEARS) * MS_PER_DAY).toISOString();
  const year = Number(text.slice(0, 4)) + 400 * cycles;
  const sign = year < 0 ? '-' : year > 9999 ? '+' : '';
  return `${sign}${String(Math.abs(year)).padStart(4, '0')}${text.slice(4, 10)}`;
}

export function clockText(nanos: bigint): string {
  const size = nanos < 0n ? -nanos : nanos;
  const seconds = size / 1_000_000_000n;
  const parts = [seconds / 3600n, (seconds / 60n) % 60n, seconds % 60n];
  const fraction = String(size % 1_000_000_000n).padStart(9, '0');
  return `${nanos < 0n ? '-' : ''}${parts.map((part) => String(part).padStart(2, '0')).join(':')}.${fraction.replace(/000$/, '')}`;
}

function digitsIn(value: number): number {
  let count = 1;
  for (let bound = 10; bound <= value; bound *= 10) count++;
  return count;
}

/**
 * Writes one record at a time as JSON, in the spellings that the decoder reads exactly. A time that is
 * out of range is written all the same, and costs its record only if a column wants it.
 */
export class JsonWriter extends ByteBuffer {
  #room = 0;
  #depth = 0;
  #day = { number: NaN, text: '' };

  /** @param depth how many objects and arrays lie around what is written */
  begin(recordBytes: number, depth = 0): void {
    this.length = 0;
    this.#depth = depth;
    this.#room = Math.min(LEAST_ROOM + MAX_EXPANSION * recordBytes, MOST_ROOM);
  }

  open(bracket: number): void {
    if (++this.#depth > MAX_DEPTH) {
      throw new BadRecord('TooDeep', `nested more than ${MAX_DEPTH} levels deep`);
    }
    this.putByte(bracket);
  }

  close(bracket: number): void {
    this.#depth--;
    this.putByte(bracket);
  }

  checkRoom(): void {
    if (this.length <= this.#room) return;
    throw new BadRecord('TooLarge', `it expands to more than ${this.#room} bytes`);
  }

  putAscii(text: string): void {
    this.reserve(text.length);
    for (let at = 0; at < text.length; at++) this.bytes[this.length++] = text.charCodeAt(at);
  }

  /** The decoder checks that it is UTF-8. */
  putString(source: Uint8Array, start = 0, end: number = source.length): void {
    this.putByte(QUOTE);
    let from = start;
    for (let at = start; at < end; at++) {
      const byte = source[at] ?? 0;
      if (byte >= 0x20 && byte !== QUOTE && byte !== BACKSLASH) continue;
      this.putBytes(source, from, at);
      this.putAscii(ESCAPES[byte] ?? '');
      from = at + 1;
    }
    this.putBytes(source, from, end);
    this.putByte(QUOTE);
  }

  /** As `putString`, but quicker for plain ASCII. */
  putStringIn({ bytes, view }: Omit<Text, 'end'>, start: number, end: number): void {
    this.reserve(end - start + 2);
    const { view: target, length } = this;
    const shift = length + 1 - start;
    let special = 0;
    for (let at = start; at + 4 <= end; at += 4) {
      const word = view.getInt32(at, true);
      target.setInt32(at + shift, word, true);
      special |= specialBytes(word);
    }
    // The last word overlaps the one before.
    const last = end - start < 4 ? 0 : view.getInt32(end - 4, true);
    if ((special | specialBytes(last)) !== 0) {
      this.putString(bytes, start, end);
      return;
    }
    target.setInt32(end - 4 + shift, last, true);
    this.bytes[length] = this.bytes[end + shift] = QUOTE;
    this.length = end + shift + 1;
  }

  putInteger(value: number | bigint): void {
    if (typeof value === 'bigint') {
      this.putAscii(String(value));
      return;
    }
    if (value < 0) this.putByte(MINUS);
    const high = Math.floor(Math.abs(value) / BILLION);
    const low = Math.abs(value) - high * BILLION;
    if (high > 0) this.#putDigits(high, digitsIn(high), '');
    this.#putDigits(low, high > 0 ? 9 : digitsIn(low), '');
  }

  putBase64(bytes: Buffer): void {
    this.putAscii(`"${bytes.toString('base64')}"`);
  }

  putFloating(value: number): void {
    if (Number.isFinite(value)) this.putAscii(Object.is(value, -0) ? '-0.0' : String(value));
    else this.putAscii(`"${value}"`);
  }

  putDecimal(bytes: Buffer, scale: number): void {
    this.putAscii(decimalText(bytes, scale));
  }

  putDate(day: number): void {
    this.putAscii(`"${this.#dayText(day)}"`);
  }

  putTime(micros: number): void {
    this.putByte(QUOTE);
    if (micros < 0 || micros >= MS_PER_DAY * 1000) this.putAscii(clockText(BigInt(micros) * 1000n));
    else this.#putClock(Math.floor(micros / 1e6), micros % 1e6);
    this.putByte(QUOTE);
  }

  /** A count of units since 1970. */
  putEpoch(count: number | bigint, unitsPerSecond: number): void {
    const [seconds, rest] =
      typeof count === 'number'
        ? [Math.trunc(count / unitsPerSecond), count % unitsPerSecond]
        : [Number(count / BigInt(unitsPerSecond)), Number(count % BigInt(unitsPerSecond))];
    const fraction = rest < 0 ? rest + unitsPerSecond : rest;
    this.putTimestamp(
      rest < 0 ? seconds - 1 : seconds,
      Math.floor((fraction * 1e6) / unitsPerSecond),
    );
  }

  putTimestamp(seconds: number, micros: number): void {
    const second = ((seconds % 86_400) + 86_400) % 86_400;
    const day = Math.round((seconds - second) / 86_400);
    this.putByte(QUOTE);
    this.putAscii(this.#dayText(day));
    this.putAscii('T');
    this.#putClock(second, micros);
    this.putAscii('Z"');
  }

  #dayText(day: number): string {
    if (day !== this.#day.number) this.#day = { number: day, text: dayText(day) };
    return this.#day.text;
  }

  #putClock(second: number, micros: number): void {
    this.#putDigits(Math.floor(second / 3600), 2, ':');
    this.#putDigits(Math.floor(second / 60) % 60, 2, ':');
    this.#putDigits(second % 60, 2, '.');
    this.#putDigits(micros, 6, '');
  }

  #putDigits(value: number, count: number, after: string): void {
    this.reserve(count);
    const { bytes, length } = this;
    for (let place = count - 1, rest = value | 0; place >= 0; place--, rest = (rest / 10) | 0)
      bytes[length + place] = ZERO + (rest % 10);
    this.length += count;
    this.putAscii(after);
  }
}
