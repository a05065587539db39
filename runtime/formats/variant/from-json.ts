/** Encodes a JSON value as a variant, in one pass over its text. */
import { LENGTH_DIGITS } from '../../../iceberg/parquet/variants.ts';
import { badValue } from '../../model/bad-record.ts';
import { ByteBuffer } from '../../model/byte-buffer.ts';
import * as characters from '../json/characters.ts';
import type { JsonScanner } from '../json/scanner.ts';
import { Dictionary, type Key } from './dictionary.ts';
import { BASIC, PRIMITIVE, primitiveHeader } from './encoding.ts';
import { putNumber } from './numbers.ts';

const { CLOSE_ARRAY, CLOSE_OBJECT, COLON, OPEN_ARRAY, OPEN_OBJECT, QUOTE, startsNumber, ZERO } =
  characters;

const VERSION = 1;
const MAX_SHORT_STRING = 63;
const MAX_SMALL_COUNT = 255;
const KEPT_BYTES = 64 * 1024;
const SHORT_MOVE = 64;
/** Up to this many members are sorted by insertion, which needs no comparator. */
const FEW_MEMBERS = 12;

interface Member {
  key: Key;
  offset: number;
}

const value = new ByteBuffer();
const header = new ByteBuffer();
const dictionary = new Dictionary();

/** Appends the value that is next, after its length in bytes. @throws BadRecord */
export function putVariant(scanner: JsonScanner, out: ByteBuffer): void {
  value.length = 0;
  try {
    putValue(scanner);
    writeMetadata();
  } finally {
    dictionary.clear();
  }
  out.putInt32(LENGTH_DIGITS + header.length + value.length);
  out.reserve(LENGTH_DIGITS);
  for (let at = LENGTH_DIGITS, rest = header.length; at > 0; rest = (rest / 10) | 0)
    out.bytes[out.length + --at] = ZERO + (rest % 10);
  out.length += LENGTH_DIGITS;
  out.putBytes(header.bytes, 0, header.length);
  out.putBytes(value.bytes, 0, value.length);
  if (value.bytes.length > KEPT_BYTES) for (const each of [value, header]) each.clear();
}

function putValue(scanner: JsonScanner): void {
  const first = scanner.peek();
  if (first === QUOTE) putString(scanner);
  else if (first === OPEN_OBJECT) putObject(scanner);
  else if (first === OPEN_ARRAY) putArray(scanner);
  else if (startsNumber(first)) {
    scanner.scanNumber();
    putNumber(scanner, value);
  } else value.putByte(primitiveHeader(PRIMITIVE[scanner.scanWord() as 'null' | 'true' | 'false']));
}

function putString(scanner: JsonScanner): void {
  const start = value.length;
  value.putByte(primitiveHeader(PRIMITIVE.string));
  scanner.copyString(value);
  const length = value.view.getInt32(start + 1, true);
  if (length > MAX_SHORT_STRING) return;
  const { bytes } = value;
  bytes[start] = (length << 2) | BASIC.shortString;
  for (let at = start + 1; at <= start + length; at++) bytes[at] = bytes[at + 4] ?? 0;
  value.length -= 4;
}

function putArray(scanner: JsonScanner): void {
  const start = value.length;
  const offsets: number[] = [];
  for (let more = scanner.enter(CLOSE_ARRAY); more; more = scanner.advance(CLOSE_ARRAY)) {
    offsets.push(value.length - start);
    putValue(scanner);
  }
  const size = value.length - start;
  const width = widthOf(size);
  const isLarge = offsets.length > MAX_SMALL_COUNT;
  header.length = 0;
  header.putByte((Number(isLarge) << 4) | ((width - 1) << 2) | BASIC.array);
  putUnsigned(offsets.length, isLarge ? 4 : 1);
  for (const offset of offsets) putUnsigned(offset, width);
  putUnsigned(size, width);
  insertHeader(start);
}

/** Values stay in the order in which they came; only the lists of ids and offsets are sorted. */
function putObject(scanner: JsonScanner): void {
  const start = value.length;
  const members: Member[] = [];
  for (let more = scanner.enter(CLOSE_OBJECT); more; more = scanner.advance(CLOSE_OBJECT)) {
    members.push({ key: dictionary.read(scanner), offset: value.length - start });
    scanner.expect(COLON);
    putValue(scanner);
  }
  sortByKey(members);
  for (let at = 1; at < members.length; at++)
    if (members[at]?.key === members[at - 1]?.key) throw badValue('a member is given twice');
  const size = value.length - start;
  const width = widthOf(size);
  const idWidth = widthOf(dictionary.size);
  const isLarge = members.length > MAX_SMALL_COUNT;
  header.length = 0;
  header.putByte((Number(isLarge) << 6) | ((idWidth - 1) << 4) | ((width - 1) << 2) | BASIC.object);
  putUnsigned(members.length, isLarge ? 4 : 1);
  for (const { key } of members) putUnsigned(key.id, idWidth);
  for (const { offset } of members) putUnsigned(offset, width);
  putUnsigned(size, width);
  insertHeader(start);
}

function sortByKey(members: Member[]): void {
  if (members.length > FEW_MEMBERS) {
    members.sort((a, b) => (a.key.text < b.key.text ? -1 : 1));
    return;
  }
  members.forEach((member, from) => {
    let at = from;
    for (let last; at > 0 && (last = members[at - 1]) && last.key.text > member.key.text; at--)
      members[at] = last;
    members[at] = member;
  });
}

function writeMetadata(): void {
  const { keys, size, bytes } = dictionary;
  const width = widthOf(Math.max(bytes, size));
  header.length = 0;
  header.putByte(((width - 1) << 6) | VERSION);
  putUnsigned(size, width);
  putUnsigned(0, width);
  for (let id = 0, offset = 0; id < size; id++)
    putUnsigned((offset += keys[id]?.text.length ?? 0), width);
  header.reserve(bytes);
  for (let id = 0; id < size; id++) {
    const text = keys[id]?.text ?? '';
    for (let at = 0; at < text.length; at++) header.bytes[header.length++] = text.charCodeAt(at);
  }
}

/** A header's size is known only once what follows it has been written. */
function insertHeader(start: number): void {
  const shift = header.length;
  value.reserve(shift);
  const { bytes, length } = value;
  if (length - start > SHORT_MOVE) bytes.copyWithin(start + shift, start, length);
  else for (let at = length - 1; at >= start; at--) bytes[at + shift] = bytes[at] ?? 0;
  header.copyTo(bytes, start);
  value.length += shift;
}

function putUnsigned(number: number, width: number): void {
  header.putInt32(number);
  header.length -= 4 - width;
}

function widthOf(largest: number): number {
  return 4 - (Math.clz32(largest | 1) >> 3);
}
