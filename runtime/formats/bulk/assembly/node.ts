/** A writer's schema, as `placed-schema.ts` lays it out, and what Avro and Protobuf have in common. */
import { ColumnBuffer } from './column-buffer';
import { Field } from './field';
import { REFUSED } from './text';

const JSON_BYTES = 128 * 1024;
/** More than any one value but a text takes, with the brackets that close around it. */
const JSON_SLACK = 256;
/** Where a binary record is rewritten as JSON, less any fields that are stored as they come. */
export const JSON_TEXT = memory.data(JSON_BYTES + JSON_SLACK);
export const JSON_LIMIT = JSON_TEXT + JSON_BYTES;
/** The years 1685 to 2254. For others, the rules for JSON's times have their say. */
export const MAX_MICROS: i64 = 9_000_000_000_000_000;

/** Its entries follow it. */
@unmanaged
export class Node {
  kind: i32 = 0;
  /** By which the host transcodes it, or -1. */
  id: i32 = 0;
  /** For a time, the microseconds in its unit. For a message, 1 if it has fields that are not stored. */
  number: i32 = 0;
  count: i32 = 0;
}

/** A record's member, a union's branch, an enum's symbol, or the items of an array or a map. */
@unmanaged
export class Entry {
  node: Node = changetype<Node>(0);
  text: usize = 0;
  length: usize = 0;
  /** Set for a member that is stored as it comes. */
  field: Field | null = null;
  /** In Protobuf, a field's tag or a symbol's number. */
  number: i32 = 0;
  hasPresence: i32 = 0;
}

export function entryOf(node: Node, index: i32): Entry {
  return changetype<Entry>(changetype<usize>(node) + offsetof<Node>() + index * offsetof<Entry>());
}

/** The last that was read. */
export let varint: u64 = 0;

export function readVarint(start: usize, end: usize): usize {
  const first = load<i8>(start);
  varint = first;
  if (start >= end) return REFUSED;
  return first >= 0 ? start + 1 : readLongVarint(start, end);
}

function readLongVarint(start: usize, end: usize): usize {
  let value: u64 = 0;
  for (let at = start, shift: u64 = 0; at < end; shift += 7) {
    const byte = load<u8>(at++);
    if (shift === 63 && byte > 1) break;
    value |= u64(byte & 0x7f) << shift;
    if (byte >= 0x80) continue;
    varint = value;
    return at;
  }
  return REFUSED;
}

export function unzigzag(value: u64): i64 {
  return i64(value >> 1) ^ -i64(value & 1);
}

/** Opens an entry for a value at the top of a record. False if there is no room. */
export function addValue(field: Field, column: ColumnBuffer): bool {
  const definition = field.nullLevel + 1;
  return inline.always(column.add(0, definition));
}
