/** PostgreSQL leaves a large value that did not change out of an update. */
import { bytesOf, type Span } from '../../model/span.ts';
import { type Json, parseObject, stringify } from '../json/tree.ts';
import { type Declared, encodeRow, mergeRows } from './message.ts';

export const UNAVAILABLE = '__debezium_unavailable_value';
export const UNAVAILABLE_BYTES = Buffer.from(UNAVAILABLE);
/** As text, as bytes, as a list of integers and in a list of UUIDs. */
const PLACEHOLDERS = [
  UNAVAILABLE,
  UNAVAILABLE_BYTES.toString('base64'),
  UNAVAILABLE_BYTES.join(),
  'b68a35a7-17ad-35b3-af2a-ae46edb4545a',
];
const ANY_PLACEHOLDER = new RegExp(PLACEHOLDERS.join('|'));
/** Any placeholder has three of its bytes at a multiple of this many from the start of its row. */
const STRIDE = Math.min(...PLACEHOLDERS.map(({ length }) => length)) - 2;
/** Set for the hash of any three bytes that follow one another in a placeholder. */
const TRIGRAMS = new Uint8Array(2 ** 15);
for (const bytes of PLACEHOLDERS.map((text) => Buffer.from(text)))
  for (let at = 0; at + 3 <= bytes.length; at++) TRIGRAMS[trigramAt(bytes, at)] = 1;

interface Image {
  data: Span;
  hasUnavailable?: boolean;
}

function trigramAt(bytes: Buffer, at: number): number {
  return (((bytes[at] ?? 0) << 10) ^ ((bytes[at + 1] ?? 0) << 5) ^ (bytes[at + 2] ?? 0)) & 0x7fff;
}

/** A few samples rule out most rows, at a fraction of the cost of a search. */
function mentionsPlaceholder({ bytes, start, end }: Span): boolean {
  for (let at = start; at + 3 <= end; at += STRIDE)
    if (TRIGRAMS[trigramAt(bytes, at)])
      return ANY_PLACEHOLDER.test(bytes.toString('latin1', start, end));
  return false;
}

function isPlaceholder(value: Json): boolean {
  const text = stringify(value);
  return PLACEHOLDERS.some((each) => text.includes(`"${each}"`) || text === `[${each}]`);
}

/**
 * Takes each such value from the row before, or else spells its placeholder as `UNAVAILABLE`.
 * @throws BadRecord
 */
export function readImage(
  after: Span,
  before: Span | undefined,
  declared: Declared | undefined,
): Image {
  if (!mentionsPlaceholder(after)) return { data: declared?.convert(after) ?? after };
  return replacePlaceholders(after, before, declared);
}

function replacePlaceholders(
  after: Span,
  before: Span | undefined,
  declared: Declared | undefined,
): Image {
  const [row, old] = [parseObject(bytesOf(after)), before && parseObject(bytesOf(before))];
  const lacking: [string, Json][] = [];
  for (const [name] of [...row].filter(([, value]) => isPlaceholder(value))) {
    const kept = old?.get(name) ?? null;
    const isKept = kept !== null && !isPlaceholder(kept);
    row.set(name, isKept ? kept : null);
    if (!isKept) lacking.push([name, UNAVAILABLE]);
  }
  const filled = encodeRow(row);
  const data = declared?.convert(filled) ?? filled;
  if (lacking.length === 0) return { data };
  return { data: mergeRows(data, encodeRow(new Map(lacking))), hasUnavailable: true };
}
