/**
 * JSON with exact 64-bit integers, at the native parser's speed: long integers pass through it as
 * marked strings. Those that a double cannot hold come out as bigints.
 */
import { randomUUID } from 'node:crypto';

const MARK = `integer-${randomUUID()}:`;
const MARKED = new RegExp(`"${MARK}(-?\\d+)"`, 'g');
/** A quote that follows a letter can only close a string, so this never matches inside one. */
const LONG_MEMBER = /([\w-]"\s*:\s*)(-?[1-9]\d{15,})(?![\d.eE])/g;
const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;
const LONG_INTEGER = /^-?[1-9]\d{15,}$/;

export function parseJson(text: string): unknown {
  const quick: unknown[] = [JSON.parse(text.replace(LONG_MEMBER, `$1"${MARK}$2"`))];
  if (restoreIntegers(quick)) return quick[0];

  // A long integer stood where the quick pattern cannot see it, as in an array.
  const marked = text.replace(STRING_OR_NUMBER, (token) =>
    LONG_INTEGER.test(token) ? `"${MARK}${token}"` : token,
  );
  const thorough: unknown[] = [JSON.parse(marked)];
  restoreIntegers(thorough);
  return thorough[0];
}

export function stringifyJson(value: unknown): string {
  const marked = JSON.stringify(value, (_key, item: unknown) =>
    typeof item === 'bigint' ? `${MARK}${item}` : item,
  );
  return marked.replace(MARKED, '$1');
}

export function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null;
}

/** Replaces marked strings in place. Returns false if it met an integer that may be rounded. */
function restoreIntegers(container: unknown): boolean {
  if (!isObject(container)) return true;
  let exact = true;
  for (const key in container) {
    const value = container[key];
    if (typeof value === 'string') {
      if (value.startsWith(MARK)) container[key] = integerOf(value.slice(MARK.length));
    } else if (typeof value === 'number') {
      exact &&= Math.abs(value) <= Number.MAX_SAFE_INTEGER;
    } else {
      exact = restoreIntegers(value) && exact;
    }
  }
  return exact;
}

function integerOf(digits: string): number | bigint {
  const number = Number(digits);
  return Number.isSafeInteger(number) ? number : BigInt(digits);
}
