/** Types for the fields that nothing declares. Whatever the guess, values convert exactly or not at all. */
import { quoteString } from '../../../iceberg/parquet/sql.ts';
import {
  childrenOf,
  isPrimitive,
  type PrimitiveType,
  type Type,
} from '../../../iceberg/spec/types.ts';
import { FORMS, LONG_DIGITS, MAX_DECIMAL_DIGITS, MAX_DECIMAL_PLACES } from '../../formats/forms.ts';
import type { Sightings, ValueKind } from '../../formats/sightings.ts';
import { anyOf, type Cast, fromText, member, packStruct } from './exact-cast.ts';
import type { FieldTerm } from './terms.ts';

export type Guess = PrimitiveType | 'list<string>';

/** What each inferred field held, for each of its primitives in order. */
export type Evidence = ReadonlyMap<FieldTerm, Sightings[]>;

const FALLBACKS: Guess[] = ['string', 'long', 'double', 'timestamptz', 'boolean', 'list<string>'];

/** A number with more digits than a double is sure to keep. */
const BEYOND_DOUBLE = String.raw`([1-9]\d{15,}|[0.]*([1-9]\.?)(\d\.?){17,})`;

export function primitiveCount(type: Type): number {
  return isPrimitive(type) ? 1 : childrenOf(type).reduce((n, c) => n + primitiveCount(c.type), 0);
}

function numberGuess({ wholeDigits, fractionDigits }: Sightings): Guess {
  if (fractionDigits === 0 && wholeDigits <= LONG_DIGITS) return 'long';
  const exact =
    fractionDigits <= MAX_DECIMAL_PLACES && wholeDigits + fractionDigits <= MAX_DECIMAL_DIGITS;
  return exact ? `decimal(38,${fractionDigits})` : 'double';
}

/** Best first: what most records held, then whatever else an expression might need. */
export function guessesFor(sightings: Sightings | undefined): Guess[] {
  if (!sightings) return FALLBACKS;
  const { counts } = sightings;
  const byKind: [ValueKind, Guess][] = [
    ['number', numberGuess(sightings)],
    ['boolean', 'boolean'],
    ['array', 'list<string>'],
    ['text', 'string'],
  ];
  const seen = byKind
    .filter(([kind]) => counts[kind] > 0)
    .sort(([a], [b]) => counts[b] - counts[a]);
  // Text that must be a number may well have a fraction.
  const fallbacks = counts.text > 0 ? ['double' as const, ...FALLBACKS] : FALLBACKS;
  return [...new Set([...seen.map(([, guess]) => guess), ...fallbacks])];
}

function convert(text: string, guess: Guess): Cast {
  const matches = (pattern: string): string =>
    `coalesce(regexp_matches(${text}, ${quoteString(pattern)}), false)`;
  if (guess === 'list<string>') {
    const sql = `TRY_CAST(TRY_CAST(${text} AS JSON) AS VARCHAR[])`;
    const notArray = `(${text} IS NOT NULL AND ${sql} IS NULL)`;
    return { sql, unfit: anyOf([notArray, matches(String.raw`[\[,:]\s*-?\d[\d.]{19,}`)]) };
  }
  const cast = fromText(text, guess);
  if (guess !== 'double') return cast;
  return { ...cast, unfit: anyOf([cast.unfit, matches(`^[+-]?${BEYOND_DOUBLE}([eE]|$)`)]) };
}

/**
 * Converts a spooled field, taking one guess from the queue for each of its primitives.
 * @param textOf gives the text of a spooled primitive
 */
export function applyGuesses(
  value: string,
  type: Type,
  queue: Guess[],
  textOf = (spooled: string): string => spooled,
): Cast {
  if (isPrimitive(type)) return convert(textOf(value), queue.shift() ?? 'string');
  const fields = childrenOf(type);
  const parts = fields.map((field) =>
    applyGuesses(member(value, field.name), field.type, queue, textOf),
  );
  return packStruct(value, fields, parts);
}

/** These three take apart a value that was spooled with its form. */
export function formOf(spooled: string): string {
  return `ascii(right(${spooled}, 1))`;
}

export function sentText(spooled: string): string {
  return spelling(spooled, 1);
}

export function canonicalText(spooled: string): string {
  return spelling(spooled, -1);
}

function spelling(spooled: string, index: number): string {
  const text = `left(${spooled}, -1)`;
  const isRespelt = `${formOf(spooled)} >= ${FORMS.long} AND contains(${spooled}, ' ')`;
  return `CASE WHEN ${isRespelt} THEN split_part(${text}, ' ', ${index}) ELSE ${text} END`;
}
