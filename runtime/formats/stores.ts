/** What the binary encodings share, to store plain fields straight in their columns. */
import { isUtf8 } from 'node:buffer';
import { groupBy } from '../model/group-by.ts';
import { lower } from '../model/rows.ts';
import type { Column } from '../spool/column.ts';
import type { AnnotatedField } from './annotations.ts';
import type { Decoder, DecodeTarget } from './decoder.ts';
import { transcodedDecoder } from './transcoding.ts';

/** The years 1685 to 2254, whose microseconds a double holds. */
const MAX_MICROS = 9e15;
const HIGH_BITS = 0x80808080;

export interface StorePlan<Member> {
  /** For each member. Those with no column go by way of JSON. */
  steps: { member: Member; column: Column | undefined; refusesNull: boolean }[];
  /** Takes an object of those. Undefined if there are none, and every wanted field is stored. */
  decodeRest: Decoder | undefined;
}

/** By name in lower case. Names that differ only in case are left to the JSON decoder. */
function withoutTwins<T extends { name: string }>(fields: T[]): Map<string, T> {
  const alone = groupBy(fields, ({ name }) => lower(name)).filter(({ length }) => length === 1);
  return new Map(alone.map(([field]) => [lower(field.name), field]));
}

/** @param members the record's fields, each with a `store` if it has a short cut */
export function planStores<Member extends AnnotatedField & { store?: unknown }>(
  members: Member[],
  target: DecodeTarget,
): StorePlan<Member> {
  const wanted = new Set(target.fields.map(({ name }) => lower(name)));
  const [fields, siblings] = [withoutTwins(target.fields), withoutTwins(members)];
  const rest = new Set(target.fields);
  const steps = members.map((member) => {
    const { name, type, store, annotation } = member;
    const field = siblings.has(lower(name)) ? fields.get(lower(name)) : undefined;
    const layout = field?.layout;
    const fillsOthers = annotation?.aliases?.some((alias) => wanted.has(lower(alias)));
    const [first] = layout?.type === type && store && !fillsOthers ? layout.columns : [];
    const column = first && !target.inferred.has(first) ? first : undefined;
    if (column && field) rest.delete(field);
    const refusesNull = layout !== undefined && target.notNull?.includes(layout) === true;
    return { member, column, refusesNull };
  });
  const needsJson = rest.size > 0 || steps.some(({ column }) => !column);
  const others = { ...target, fields: [...rest] };
  return { steps, decodeRest: needsJson ? transcodedDecoder(members, others) : undefined };
}

/** Of the bytes from `start` up to a reader's position. False if they are not UTF-8. */
export function storeText(
  { bytes, view: source, position: end }: { bytes: Buffer; view: DataView; position: number },
  start: number,
  column: Column,
): boolean {
  const out = column.add(0);
  out.putInt32(end - start);
  out.reserve(end - start);
  const { view: target } = out;
  const shift = out.length - start;
  let at = start;
  let bits = 0;
  for (; at + 4 < end; at += 4) {
    const word = source.getInt32(at, true);
    target.setInt32(at + shift, word, true);
    bits |= word;
  }
  for (; at < end; at++) bits |= out.bytes[at + shift] = bytes[at] ?? 0;
  out.length = end + shift;
  return (bits & HIGH_BITS) === 0 || isUtf8(bytes.subarray(start, end));
}

/** False if they may have been rounded. */
export function storeMicros(micros: number, column: Column): boolean {
  column.add(0).putInt64(micros);
  return Math.abs(micros) < MAX_MICROS;
}
