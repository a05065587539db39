/** Shortens a column's bounds so that they still hold every value. Text is cut by code point. */
import { firstCodePoints } from './transforms.ts';

const LAST_CODE_POINT = 0x10ffff;
const BEFORE_SURROGATES = 0xd7ff;
const AFTER_SURROGATES = 0xe000;

export function truncateLowerBound(
  bound: string | Uint8Array,
  length: number,
): string | Uint8Array {
  return typeof bound === 'string' ? firstCodePoints(bound, length) : bound.subarray(0, length);
}

/** Gives nothing if no value of that length is high enough. */
export function truncateUpperBound(
  bound: string | Uint8Array,
  length: number,
): string | Uint8Array | undefined {
  const prefix = truncateLowerBound(bound, length);
  if (prefix.length === bound.length) return bound;
  return typeof prefix === 'string' ? textAbove(prefix) : bytesAbove(prefix);
}

function textAbove(prefix: string): string | undefined {
  const characters = Array.from(prefix);
  while (characters.length > 0) {
    const last = characters.pop()?.codePointAt(0) ?? LAST_CODE_POINT;
    if (last === LAST_CODE_POINT) continue;
    const next = last === BEFORE_SURROGATES ? AFTER_SURROGATES : last + 1;
    return characters.join('') + String.fromCodePoint(next);
  }
  return undefined;
}

function bytesAbove(prefix: Uint8Array): Uint8Array | undefined {
  const last = prefix.findLastIndex((byte) => byte !== 0xff);
  if (last < 0) return undefined;
  return prefix.subarray(0, last + 1).map((byte, index) => (index === last ? byte + 1 : byte));
}
