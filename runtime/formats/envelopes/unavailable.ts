/** PostgreSQL leaves a large value that did not change out of an update. */
import { BadRecord } from '../../model/bad-record.ts';
import { bytesOf, type Span } from '../../model/span.ts';
import { type Json, parseObject, stringify } from '../json/tree.ts';
import { encodeRow } from './message.ts';

const UNAVAILABLE = Buffer.from('__debezium_unavailable_value');
/** As text, as bytes, as a list of integers and in a list of UUIDs. */
const PLACEHOLDERS = [
  UNAVAILABLE.toString(),
  UNAVAILABLE.toString('base64'),
  UNAVAILABLE.join(),
  'b68a35a7-17ad-35b3-af2a-ae46edb4545a',
];
const ANY_PLACEHOLDER = new RegExp(PLACEHOLDERS.join('|'));
/** Any placeholder has three of its bytes at a multiple of this many from the start of its row. */
const STRIDE = Math.min(...PLACEHOLDERS.map(({ length }) => length)) - 2;
/** Set for the hash of any three bytes that follow one another in a placeholder. */
const TRIGRAMS = new Uint8Array(2 ** 15);
for (const bytes of PLACEHOLDERS.map((text) => Buffer.from(text)))
  for (let at = 0; at + 3 <= bytes.length; at++) TRIGRAMS[trigramAt(bytes, at)] = 1;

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

/** @throws BadRecord if the row before has no such value either */
export function restoreUnavailable(after: Span, before: Span | undefined): Span {
  if (!mentionsPlaceholder(after)) return after;
  const [row, old] = [parseObject(bytesOf(after)), before && parseObject(bytesOf(before))];
  for (const [name] of [...row].filter(([, value]) => isPlaceholder(value))) {
    const kept = old?.get(name) ?? null;
    if (kept === null || isPlaceholder(kept)) {
      const remedy = 'set REPLICA IDENTITY FULL on its table';
      throw new BadRecord('MissingValue', `${name}: the source left the value out; ${remedy}`);
    }
    row.set(name, kept);
  }
  return encodeRow(row);
}
