/** Checks a JSON object whole, and notes where some members' values lie. */
import { ColumnBuffer } from './column-buffer';
import { pastNumber } from './number';
import { INPUT, INPUT_BYTES } from './regions';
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
  pastBoolean,
  pastSpace,
  QUOTE,
  REFUSED,
  startsWith,
  STRIDE,
} from './text';

/** Within the scanner's limit. */
const MAX_DEPTH = 64;
/** A string is checked by being decoded to here. */
const STRING = memory.data(INPUT_BYTES + 4 * i32(STRIDE));
const strings = changetype<ColumnBuffer>(memory.data(offsetof<ColumnBuffer>(), 16));

/** As `picker.ts` lays it out. Its members follow it. */
@unmanaged
class Picker {
  /** Of the object's members, wanted or not. */
  count: i32 = 0;
  end: usize = 0;
}

@unmanaged
class Member {
  /** Of its value. Both are 0 if the object lacks it. */
  start: usize = 0;
  end: usize = 0;
  name: usize = 0;
  nameLength: usize = 0;
  inner: Picker | null = null;
}

/** False if it is bad, or nests deeply. */
export function pick(picker: Picker, length: usize): bool {
  const end = INPUT + length;
  store<u8>(end, 0);
  strings.runs = STRING + INPUT_BYTES;
  clear(picker);
  const start = pastSpace(INPUT);
  const reached = byteAt(start) === OPEN_OBJECT ? pastObject(start, picker, 1) : REFUSED;
  return reached !== REFUSED && pastSpace(reached) === end;
}

function firstOf(picker: Picker): usize {
  return changetype<usize>(picker) + offsetof<Picker>();
}

function clear(picker: Picker): void {
  picker.count = 0;
  for (let at = firstOf(picker); at < picker.end; at += offsetof<Member>()) {
    const member = changetype<Member>(at);
    member.start = member.end = 0;
    if (member.inner) clear(changetype<Picker>(member.inner));
  }
}

/** The one whose name is the last string. */
function findMember(picker: Picker): Member | null {
  const length = load<usize>(STRING);
  for (let at = firstOf(picker); at < picker.end; at += offsetof<Member>()) {
    const member = changetype<Member>(at);
    if (member.nameLength === length && startsWith(STRING + 4, member.name, length)) return member;
  }
  return null;
}

function pastObject(open: usize, picker: Picker | null, depth: i32): usize {
  let at = inline.always(pastSpace(open + 1));
  for (let more = byteAt(at) !== CLOSE_OBJECT; more;) {
    at = inline.always(pastString(at));
    if (at !== REFUSED) at = inline.always(pastSpace(at));
    if (at === REFUSED || byteAt(at) !== COLON) return REFUSED;
    const member = picker ? inline.always(findMember(picker)) : null;
    const start = inline.always(pastSpace(at + 1));
    const inner = member ? member.inner : null;
    at = inline.always(pastValue(start, inner, depth));
    if (at === REFUSED || (member && member.end !== 0)) return REFUSED;
    if (picker) picker.count++;
    if (member) {
      member.start = start;
      member.end = at;
    }
    at = inline.always(pastSpace(at));
    more = byteAt(at) === COMMA;
    if (more) at = inline.always(pastSpace(at + 1));
  }
  return byteAt(at) === CLOSE_OBJECT ? at + 1 : REFUSED;
}

function pastArray(open: usize, depth: i32): usize {
  let at = pastSpace(open + 1);
  for (let more = byteAt(at) !== CLOSE_ARRAY; more;) {
    at = pastValue(at, null, depth);
    if (at === REFUSED) return REFUSED;
    at = pastSpace(at);
    more = byteAt(at) === COMMA;
    if (more) at = pastSpace(at + 1);
  }
  return byteAt(at) === CLOSE_ARRAY ? at + 1 : REFUSED;
}

function pastValue(start: usize, picker: Picker | null, depth: i32): usize {
  const first = byteAt(start);
  if (first === QUOTE) return inline.always(pastString(start));
  if (first < OPEN_ARRAY) return inline.always(pastNumber(start));
  if (load<u32>(start) === NULL) return start + 4;
  if (depth === MAX_DEPTH) return REFUSED;
  if (first === OPEN_OBJECT) return pastObject(start, picker, depth + 1);
  return first === OPEN_ARRAY ? pastArray(start, depth + 1) : pastBoolean(start);
}

function pastString(start: usize): usize {
  strings.values = STRING;
  return inline.always(storeString(strings, start));
}
