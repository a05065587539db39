/** Stores a message's plain fields. Each reader returns where its value ends, or `REFUSED`. */
import {
  BOOLEAN,
  DOUBLE,
  ENUM,
  INT32,
  STRING,
  TIMESTAMP,
  UINT32,
  ZIGZAG32,
  ZIGZAG64,
} from '../kinds';
import { ColumnBuffer } from './column-buffer';
import { addNull, Field, nextObject } from './field';
import { beginJson, out, putBytes } from './json-writer';
import { addValue, Entry, entryOf, MAX_MICROS, Node, readVarint, unzigzag, varint } from './node';
import { storeText } from './string';
import { REFUSED } from './text';

const VARINT = 0;
const FIXED64 = 1;
const SIZED = 2;
const FIXED32 = 5;
const SECONDS_TAG = (1 << 3) | VARINT;
const NANOS_TAG = (2 << 3) | VARINT;
/** Of a tag or a length. The library is asked about a longer one. */
const SIZE_BYTES: usize = 4;
/** Every scalar's default, as it would be sent. */
const ZEROS_BYTES = 32;
const ZEROS = memory.data(ZEROS_BYTES);

let object: u64 = 0;

/** The other fields are copied as they are to where JSON would go. Returns where those end. */
export function readMessage(message: Node, start: usize, end: usize): usize {
  let missing = message.count;
  let next = 0;
  object = nextObject();
  beginJson();
  for (let at = start; at < end;) {
    const value = inline.always(readSize(at, end));
    if (value === REFUSED) return REFUSED;
    const tag = i32(varint);
    const index =
      next < message.count && entryOf(message, next).number === tag ? next : indexOf(message, tag);
    const after =
      index < 0
        ? pastValue(value, end, tag & 7)
        : storeSent(entryOf(message, index), tag, value, end);
    if (after === REFUSED || (index < 0 && !putBytes(at, after - at))) return REFUSED;
    if (index >= 0) {
      next = index + 1;
      missing--;
    }
    at = after;
  }
  return missing === 0 || storeDefaults(message) ? out : REFUSED;
}

/** By the field's number, or else -1. */
function indexOf(message: Node, tag: i32): i32 {
  let index = message.count - 1;
  while (index >= 0 && entryOf(message, index).number >> 3 !== tag >> 3) index--;
  return index;
}

function readSize(start: usize, end: usize): usize {
  const at = inline.always(readVarint(start, end));
  return at - start <= SIZE_BYTES ? at : REFUSED;
}

function readLength(start: usize, end: usize): usize {
  const at = inline.always(readSize(start, end));
  return at + usize(varint) <= end ? at : REFUSED;
}

function pastValue(start: usize, end: usize, wireType: i32): usize {
  if (wireType === VARINT) return readVarint(start, end);
  if (wireType === SIZED) {
    const at = readLength(start, end);
    return at === REFUSED ? REFUSED : at + usize(varint);
  }
  const after = start + (wireType === FIXED64 ? 8 : 4);
  return (wireType === FIXED64 || wireType === FIXED32) && after <= end ? after : REFUSED;
}

/** A field that comes twice is for the library to merge. */
function storeSent(entry: Entry, tag: i32, start: usize, end: usize): usize {
  const field = changetype<Field>(entry.field);
  if (tag !== entry.number || field.seenIn === object) return REFUSED;
  field.seenIn = object;
  const node = entry.node;
  return inline.always(storeValue(node, field, start, end));
}

function storeDefaults(message: Node): bool {
  for (let index = 0; index < message.count; index++) {
    const entry = entryOf(message, index);
    const field = changetype<Field>(entry.field);
    if (field.seenIn === object) continue;
    const isStored = entry.hasPresence
      ? addNull(field, 0)
      : storeValue(entry.node, field, ZEROS, ZEROS + ZEROS_BYTES) !== REFUSED;
    if (!isStored) return false;
  }
  return true;
}

function storeValue(node: Node, field: Field, start: usize, end: usize): usize {
  const kind = node.kind;
  const column = field.column;
  if (!inline.always(addValue(field, column))) return REFUSED;
  if (kind === DOUBLE) {
    column.putInt64(load<i64>(start));
    return start + 8 <= end ? start + 8 : REFUSED;
  }
  if (kind !== STRING && kind !== TIMESTAMP) {
    const after = readVarint(start, end);
    return after !== REFUSED && storeVarint(node, column) ? after : REFUSED;
  }
  const at = inline.always(readLength(start, end));
  const length = usize(varint);
  if (at === REFUSED) return REFUSED;
  const isStored =
    kind === STRING
      ? inline.always(storeText(column, at, length))
      : storeTimestamp(column, at, at + length);
  return isStored ? at + length : REFUSED;
}

function storeVarint(node: Node, column: ColumnBuffer): bool {
  const kind = node.kind;
  const isInt = i64(varint) === i64(i32(varint));
  if (kind === ENUM) return isInt && storeSymbol(node, column, i32(varint));
  if (kind === BOOLEAN) {
    store<u8>(column.values++, varint);
    return varint <= 1;
  }
  const value = kind === ZIGZAG32 || kind === ZIGZAG64 ? unzigzag(varint) : i64(varint);
  if (kind === INT32 || kind === ZIGZAG32) column.putInt32(i32(value));
  else column.putInt64(value);
  if (kind === INT32) return isInt;
  return (kind !== UINT32 && kind !== ZIGZAG32) || varint <= u32.MAX_VALUE;
}

function storeSymbol(node: Node, column: ColumnBuffer, number: i32): bool {
  // Most are numbered in order, from 0.
  const first =
    u32(number) < u32(node.count) && entryOf(node, number).number === number ? number : 0;
  for (let index = first; index < node.count; index++) {
    const symbol = entryOf(node, index);
    if (symbol.number === number) return storeText(column, symbol.text, symbol.length);
  }
  return false;
}

function storeTimestamp(column: ColumnBuffer, start: usize, end: usize): bool {
  let seconds: i64 = 0;
  let nanos: u64 = 0;
  for (let at = start; at < end;) {
    const tag = load<u8>(at);
    at = readVarint(at + 1, end);
    if (at === REFUSED) return false;
    if (tag === SECONDS_TAG) seconds = varint;
    else if (tag === NANOS_TAG && varint < 1_000_000_000) nanos = varint;
    else return false;
  }
  column.putInt64(seconds * 1_000_000 + i64(nanos / 1000));
  return abs(f64(seconds)) < f64(MAX_MICROS / 1_000_000);
}
