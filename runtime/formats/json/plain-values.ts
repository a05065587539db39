/**
 * Short cuts for the values that fill most records. Each appends the value that begins at `start`,
 * and returns where it ends. Anything unusual, or wrong, gives -1 and is left to the scanner.
 */
import type { Type } from '../../../iceberg/spec/types.ts';
import type { ByteBuffer } from '../../model/byte-buffer.ts';
import { isoMicros, mayHaveNanos } from '../iso-timestamp.ts';
import * as characters from './characters.ts';
import * as longString from './long-string.ts';

const { LONG_STRING_BYTES } = longString;
const { DOT, LETTER_E, MINUS, QUOTE, specialBytes, ZERO } = characters;

const NOT_PLAIN = -1;

/** A record, and where it ends among its bytes. */
export interface Text {
  readonly bytes: Uint8Array;
  readonly view: DataView;
  readonly end: number;
}

/** Numbers, which are quicker to compare than names. */
const [OTHER, STRING, INT, LONG, BOOLEAN, TIMESTAMP, MICROS] = [0, 1, 2, 3, 4, 5, 6] as const;
const KINDS = new Map<Type | undefined, PlainKind>([
  ['string', STRING],
  ['int', INT],
  ['long', LONG],
  ['boolean', BOOLEAN],
  ['timestamp', TIMESTAMP],
  ['timestamptz', TIMESTAMP],
]);

export type PlainKind = 0 | 1 | 2 | 3 | 4 | 5 | 6;

/** So many always fit in 32 bits. */
const MAX_DIGITS = 9;
const TRUE = Buffer.from('true').readInt32LE();
const FALS = Buffer.from('fals').readInt32LE();
/** Counted with the opening quote. */
const SHORTEST_TIMESTAMP = 20;
const LONGEST_TIMESTAMP = 42;

/**
 * @param type undefined for a place that must have no short cut
 * @param leavesNanos whether a time with more than six decimal places is unusual
 */
export function plainKindOf(type: Type | undefined, leavesNanos = false): PlainKind {
  const kind = KINDS.get(type) ?? OTHER;
  return kind === TIMESTAMP && leavesNanos ? MICROS : kind;
}

export function storePlain(kind: PlainKind, text: Text, start: number, out: ByteBuffer): number {
  if (kind === STRING) return storeString(text, start, out);
  if (kind === LONG || kind === INT) return storeInteger(text, start, out, kind === INT ? 4 : 8);
  if (kind === TIMESTAMP) return storeTimestamp(text, start, out);
  if (kind === MICROS && !mayHaveNanos(text.bytes, start + 1))
    return storeTimestamp(text, start, out);
  return kind === BOOLEAN ? storeBoolean(text, start, out) : NOT_PLAIN;
}

/** Short ASCII with no escapes. It is copied as it is searched, to room that only success claims. */
export function storeString({ bytes, view, end }: Text, start: number, out: ByteBuffer): number {
  if (bytes[start] !== QUOTE) return NOT_PLAIN;
  const limit = Math.min(end, start + LONG_STRING_BYTES);
  out.reserve(limit - start + 4);
  const { view: target, length } = out;
  const shift = length + 3 - start;
  for (let at = start + 1; at + 4 <= limit; at += 4) {
    const word = view.getInt32(at, true);
    target.setInt32(at + shift, word, true);
    const special = specialBytes(word);
    if (special === 0) continue;
    const bit = 24 - Math.clz32(special & -special);
    if (((word >> bit) & 0xff) !== QUOTE) break;
    const quote = at + (bit >> 3);
    target.setInt32(length, quote - start - 1, true);
    out.length = quote + shift;
    return quote + 1;
  }
  return NOT_PLAIN;
}

function storeInteger({ bytes, end }: Text, start: number, out: ByteBuffer, width: 4 | 8): number {
  const first = bytes[start] === MINUS ? start + 1 : start;
  let at = first;
  let value = 0;
  let byte = 0;
  for (; at < end && (byte = bytes[at] ?? 0) >= ZERO && byte <= ZERO + 9; at++)
    value = (Math.imul(value, 10) + byte - ZERO) | 0;
  const digits = at - first;
  if (digits === 0 || digits > MAX_DIGITS || (digits > 1 && bytes[first] === ZERO))
    return NOT_PLAIN;
  if (byte === DOT || (byte | 0x20) === LETTER_E) return NOT_PLAIN;
  if (first > start) value = -value | 0;
  out.reserve(8);
  const { view, length } = out;
  view.setInt32(length, value, true);
  view.setInt32(length + 4, value >> 31, true);
  out.length = length + width;
  return at;
}

function storeBoolean({ bytes, view, end }: Text, start: number, out: ByteBuffer): number {
  if (start + 5 > end) return NOT_PLAIN;
  const word = view.getInt32(start, true);
  const isTrue = word === TRUE;
  if (!isTrue && (word !== FALS || bytes[start + 4] !== LETTER_E)) return NOT_PLAIN;
  out.putByte(isTrue ? 1 : 0);
  return start + (isTrue ? 4 : 5);
}

function storeTimestamp({ bytes, end }: Text, start: number, out: ByteBuffer): number {
  const limit = Math.min(end, start + LONGEST_TIMESTAMP);
  let quote = start + SHORTEST_TIMESTAMP;
  while (quote < limit && bytes[quote] !== QUOTE) quote++;
  if (quote >= limit || bytes[start] !== QUOTE) return NOT_PLAIN;
  // It vouches for every byte between the quotes.
  const micros = isoMicros(bytes, start + 1, quote);
  if (Number.isNaN(micros)) return NOT_PLAIN;
  out.putInt64(micros);
  return quote + 1;
}
