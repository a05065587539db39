/** Checks a JSON object whole, and notes where some members' values lie. */
import { ColumnBuffer } from './column-buffer';
import { pastNumber } from './number';
import { INPUT, INPUT_BYTES } from './regions';
import { specialAmong, storeString } from './string';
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
/** A string that is not plain ASCII is checked by being decoded to here. */
const STRING = memory.data(INPUT_BYTES + 4 * i32(STRIDE));
const strings = changetype<ColumnBuffer>(memory.data(offsetof<ColumnBuffer>(), 16));

/** A bit for each byte that `specialAmong` finds. Finding them all first lets the processor work ahead. */
const SPECIAL = memory.data(INPUT_BYTES / 8 + i32(STRIDE));
/** How many of those bits one load is sure to give. */
const BITS_AT_ONCE: usize = 56;

/** Of the last string, decoded. */
let text: usize = 0;
let textLength: usize = 0;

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
  for (let at: usize = 0; at <= length; at += STRIDE)
    store<u16>(SPECIAL + at / 8, inline.always(specialAmong(v128.load(INPUT + at))));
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
  for (let at = firstOf(picker); at < picker.end; at += offsetof<Member>()) {
    const member = changetype<Member>(at);
    if (member.nameLength === textLength && startsWith(text, member.name, textLength))
      return member;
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
  if (byteAt(start) !== QUOTE) return REFUSED;
  let at = start + 1;
  let plain: usize;
  do {
    const place = at - INPUT;
    plain = usize(
      ctz((load<u64>(SPECIAL + place / 8) >> u64(place % 8)) | (u64(1) << u64(BITS_AT_ONCE))),
    );
    at += plain;
  } while (plain === BITS_AT_ONCE);
  if (byteAt(at) !== QUOTE) return decodeString(start);
  text = start + 1;
  textLength = at - text;
  return at + 1;
}

function decodeString(start: usize): usize {
  strings.values = STRING;
  const end = storeString(strings, start);
  text = STRING + 4;
  textLength = strings.values - text;
  return end;
}
