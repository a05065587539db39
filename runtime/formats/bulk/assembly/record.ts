/** Walks a JSON record. Each reader returns where its value ends, or `REFUSED`. */
import {
  BOOLEAN,
  DECIMAL,
  DOUBLE,
  LIST,
  MAP,
  MICROS,
  STRING,
  STRUCT,
  TIMESTAMP,
  VARIANT,
} from '../kinds';
import { ColumnBuffer } from './column-buffer';
import { addNull, addToAll, Field, nextObject } from './field';
import * as host from './host';
import { storeBoolean, storeDecimal, storeDouble, storeEpoch } from './scalars';
import { storeString } from './string';
import {
  byteAt,
  CLOSE_ARRAY,
  CLOSE_OBJECT,
  COLON,
  COMMA,
  NULL,
  OPEN_ARRAY,
  OPEN_OBJECT,
  pastSpace,
  QUOTE,
  REFUSED,
  startsWith,
} from './text';
import { storeTimestamp } from './timestamp';
import { storeVariant } from './variant';

/** Each key of a map is compared with those before it. */
const MAX_MAP_KEYS = 256;

const MAX_ABSENT = 8;

let recordEnd: usize = 0;
let recordNumber = 0;

/** False if the record is refused, perhaps after adding to some columns. */
export function readRecord(root: Field, start: usize, end: usize, number: i32): bool {
  const following = load<u8>(end);
  store<u8>(end, 0);
  recordEnd = end;
  recordNumber = number;
  const reached = readStruct(root, pastSpace(start), 0);
  const isWhole = reached !== REFUSED && pastSpace(reached) === end;
  store<u8>(end, following);
  return isWhole;
}

function readStruct(struct: Field, start: usize, repetition: i32): usize {
  if (byteAt(start) !== OPEN_OBJECT) return REFUSED;
  const object = nextObject();
  let missing = struct.childCount;
  let previous: Field | null = null;
  let expected = struct.firstMember;
  let at = pastSpace(start + 1);
  for (let more = byteAt(at) !== CLOSE_OBJECT; more;) {
    let member = expected;
    if (member && !inline.always(isSpelledAt(member, at))) member = memberAfter(member, at);
    if (member) at += member.spellingLength;
    else {
      at = host.readName(struct.id, at, recordEnd, recordNumber);
      if (at === REFUSED) return REFUSED;
      member = learnMember(struct, previous);
    }
    if (member) {
      if (member.seenIn === object) return REFUSED;
      member.seenIn = object;
      missing--;
      previous = member;
      expected = member.nextMember;
      at = inline.always(readValue(member, inline.always(pastSpace(at)), repetition));
      if (at === REFUSED) return REFUSED;
    }
    at = inline.always(pastSpace(at));
    more = byteAt(at) === COMMA;
    if (more) at = inline.always(pastSpace(at + 1));
  }
  if (byteAt(at) !== CLOSE_OBJECT) return REFUSED;
  return missing === 0 || addMissing(struct, object, repetition) ? at + 1 : REFUSED;
}

function isSpelledAt(member: Field, at: usize): bool {
  const spelling = member.spelling;
  const length = member.spellingLength;
  return inline.always(startsWith(at, spelling, length));
}

/** Producers leave out what is null, so the name may be that of one of the next few. */
function memberAfter(absent: Field, at: usize): Field | null {
  let member = absent.nextMember;
  for (let left = MAX_ABSENT; member && left > 0; left--) {
    if (isSpelledAt(member, at)) return member;
    member = member.nextMember;
  }
  return null;
}

/** The member whose name the host has just read, which is now expected after `previous`. */
function learnMember(struct: Field, previous: Field | null): Field | null {
  const member = changetype<Field | null>(host.namedField());
  if (!member) return null;
  if (previous) previous.nextMember = member;
  else struct.firstMember = member;
  return member;
}

function addMissing(struct: Field, object: u64, repetition: i32): bool {
  let member = struct.child;
  while (member) {
    if (member.seenIn !== object && !addNull(member, repetition)) return false;
    member = member.sibling;
  }
  return true;
}

function readList(list: Field, start: usize, repetition: i32): usize {
  if (byteAt(start) !== OPEN_ARRAY) return REFUSED;
  let at = pastSpace(start + 1);
  if (byteAt(at) === CLOSE_ARRAY)
    return addToAll(list, repetition, list.nullLevel + 1) ? at + 1 : REFUSED;
  const element = changetype<Field>(list.child);
  at = readValue(element, at, repetition);
  while (at !== REFUSED) {
    at = pastSpace(at);
    if (byteAt(at) !== COMMA) return byteAt(at) === CLOSE_ARRAY ? at + 1 : REFUSED;
    at = readValue(element, pastSpace(at + 1), list.itemLevel);
  }
  return REFUSED;
}

/** Only as an object. Its first column is that of its keys. */
function readMap(map: Field, start: usize, repetition: i32): usize {
  if (byteAt(start) !== OPEN_OBJECT) return REFUSED;
  let at = pastSpace(start + 1);
  if (byteAt(at) === CLOSE_OBJECT)
    return addToAll(map, repetition, map.nullLevel + 1) ? at + 1 : REFUSED;
  const value = changetype<Field>(map.child);
  const key = changetype<Field>(value.sibling);
  const firstKey = key.column.values;
  for (let count = 0; count < MAX_MAP_KEYS && byteAt(at) === QUOTE; count++) {
    const level = count === 0 ? repetition : map.itemLevel;
    const stored = key.column.values;
    at = readValue(key, at, level);
    if (at === REFUSED || byteAt(pastSpace(at)) !== COLON || isRepeated(key, firstKey, stored))
      break;
    at = readValue(value, pastSpace(pastSpace(at) + 1), level);
    if (at === REFUSED) break;
    at = pastSpace(at);
    if (byteAt(at) !== COMMA) return byteAt(at) === CLOSE_OBJECT ? at + 1 : REFUSED;
    at = pastSpace(at + 1);
  }
  return REFUSED;
}

/** Keys are compared as stored, since "1" and "01" are the same int. Any but an integer has its length first. */
function isRepeated(key: Field, first: usize, last: usize): bool {
  const size = key.column.values - last;
  for (let at = first; at < last; at += key.kind === DECIMAL ? size : 4 + load<usize>(at))
    if (startsWith(at, last, size)) return true;
  return false;
}

function readValue(field: Field, start: usize, repetition: i32): usize {
  if (load<u32>(start) === NULL) return addNull(field, repetition) ? start + 4 : REFUSED;
  const kind = field.kind;
  if (kind === STRUCT) return readStruct(field, start, repetition);
  if (kind === LIST) return readList(field, start, repetition);
  if (kind === MAP) return readMap(field, start, repetition);
  const column = field.column;
  const definition = field.nullLevel + 1;
  if (!inline.always(column.add(repetition, definition))) return REFUSED;
  const end = inline.always(storeUsual(field, column, start, kind));
  // The host could do no more with a string that is bad, or too long for its buffer.
  if (end !== REFUSED || (kind === STRING && byteAt(start) === QUOTE)) return end;
  return storeUnusual(field, start);
}

function storeUsual(field: Field, column: ColumnBuffer, start: usize, kind: i32): usize {
  if (kind === STRING) return storeString(column, start);
  if (kind === DECIMAL) return storeDecimal(column, start, field.precision, field.scale);
  if (kind >= TIMESTAMP) return storeTimestamp(column, start, kind === MICROS ? 6 : 9);
  if (kind === DOUBLE) return storeDouble(column, start);
  if (kind === VARIANT) return storeVariant(column, start);
  return kind === BOOLEAN ? storeBoolean(column, start) : REFUSED;
}

function storeUnusual(field: Field, start: usize): usize {
  if (field.hasEpochUnit) {
    const after = storeEpoch(field.column, start, field.microsExponent);
    if (after !== REFUSED) return after;
  }
  const end = host.readValue(field.id, start, recordEnd, recordNumber);
  if (end === REFUSED) return REFUSED;
  const filled = host.copyValue(field.column.values, field.column.runs);
  if (filled === REFUSED) return REFUSED;
  field.column.values = filled;
  return end;
}
