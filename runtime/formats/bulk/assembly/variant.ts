/** Encodes a small JSON value as a variant, to the bytes that `variant/from-json.ts` would give. */
import { ColumnBuffer } from './column-buffer';
import {
  INT_DIGITS,
  isNegative,
  LONG_DIGITS,
  places,
  readNumber,
  unscaled,
  wholeDigits,
} from './number';
import { storeString } from './string';
import {
  byteAt,
  CLOSE_ARRAY,
  CLOSE_OBJECT,
  COLON,
  COMMA,
  copyBytes,
  NULL,
  OPEN_ARRAY,
  OPEN_OBJECT,
  pastBoolean,
  pastSpace,
  QUOTE,
  REFUSED,
  STRIDE,
  TRUE,
  ZERO,
} from './text';
import {
  clearKeys,
  compareKeys,
  keyBytes,
  keyCount,
  keyLength,
  keyText,
  lastKey,
  readKey,
} from './variant-keys';

/** The first bytes of Parquet's variant encoding. */
const VERSION = 1;
const SHORT_STRING = 1;
const OBJECT = 2;
const ARRAY = 3;
const NULL_HEADER = 0 << 2;
const TRUE_HEADER = 1 << 2;
const FALSE_HEADER = 2 << 2;
const INT8_HEADER = 3 << 2;
const DECIMAL4_HEADER = 8 << 2;
const DECIMAL8_HEADER = 9 << 2;
const STRING_HEADER = 16 << 2;

const MAX_SHORT_STRING: usize = 63;
/** Of the metadata's length, which comes first. */
const LENGTH_DIGITS: usize = 9;
/** With the deepest type, this is still within the scanner's limit. */
const MAX_DEPTH = 32;
/** So that a count takes one byte. */
const MAX_ITEMS: usize = 255;
/** So that an offset takes one byte or two. */
const VALUE_BYTES = 32 * 1024;
const VALUE = memory.data(VALUE_BYTES + 4 * i32(STRIDE));
const value = changetype<ColumnBuffer>(memory.data(offsetof<ColumnBuffer>(), 16));
/** A stack of the open arrays' and objects' items: an offset, and in the high half any key's id. */
const ITEM_BYTES: usize = 4;
const ITEMS = memory.data(MAX_DEPTH * i32(MAX_ITEMS * ITEM_BYTES));

export function storeVariant(column: ColumnBuffer, start: usize): usize {
  clearKeys();
  value.values = VALUE;
  value.runs = VALUE + VALUE_BYTES;
  const end = putValue(start, ITEMS, 0);
  const width = widthOf(max(keyBytes, keyCount));
  const metadataBytes = 1 + (keyCount + 2) * width + keyBytes;
  const valueBytes = value.values - VALUE;
  const size = LENGTH_DIGITS + metadataBytes + valueBytes;
  if (end === REFUSED || column.values + 4 + size + STRIDE > column.runs) return REFUSED;
  const digits = column.values + 4;
  store<u32>(column.values, size);
  v128.store(digits, i8x16.splat(i8(ZERO)));
  for (let at = digits + LENGTH_DIGITS, rest = metadataBytes; rest > 0; rest /= 10)
    store<u8>(--at, ZERO + (rest % 10));
  putMetadata(digits + LENGTH_DIGITS, width);
  copyBytes(digits + LENGTH_DIGITS + metadataBytes, VALUE, valueBytes);
  column.values = digits + size;
  return end;
}

function putMetadata(start: usize, width: usize): void {
  store<u8>(start, ((width - 1) << 6) | VERSION);
  let at = putUnsigned(putUnsigned(start + 1, keyCount, width), 0, width);
  const text = at + keyCount * width;
  for (let id: usize = 0, offset: usize = 0; id < keyCount; id++) {
    copyBytes(text + offset, keyText(id), keyLength(id));
    offset += keyLength(id);
    at = putUnsigned(at, offset, width);
  }
}

/** @param items the top of the stack */
function putValue(start: usize, items: usize, depth: i32): usize {
  const first = byteAt(start);
  if (value.values > value.runs) return REFUSED;
  if (first === QUOTE) return putString(start);
  if (first === OPEN_OBJECT || first === OPEN_ARRAY)
    return depth < MAX_DEPTH ? putItems(start, items, depth + 1, first === OPEN_OBJECT) : REFUSED;
  const word = load<u32>(start);
  const end = word === NULL ? start + 4 : pastBoolean(start);
  if (end === REFUSED) return putNumber(start);
  store<u8>(
    value.values++,
    word === NULL ? NULL_HEADER : word === TRUE ? TRUE_HEADER : FALSE_HEADER,
  );
  return end;
}

function putString(start: usize): usize {
  const header = value.values++;
  const end = storeString(value, start);
  if (end === REFUSED) return REFUSED;
  const length = load<usize>(header + 1);
  store<u8>(header, length > MAX_SHORT_STRING ? STRING_HEADER : (length << 2) | SHORT_STRING);
  if (length > MAX_SHORT_STRING) return end;
  copyBytes(header + 1, header + 5, length);
  value.values -= 4;
  return end;
}

function putNumber(start: usize): usize {
  const end = readNumber(start);
  const digits = wholeDigits + places;
  if (end === REFUSED || digits > LONG_DIGITS || (isNegative && unscaled === 0)) return REFUSED;
  // Little-endian, so the narrower forms are the first bytes of a long.
  if (places === 0) {
    const size = abs(unscaled);
    const power = i32(size >= 0x80) + i32(size >= 0x8000) + i32(size >= 0x80000000);
    store<u8>(value.values, INT8_HEADER + (power << 2));
    store<i64>(value.values, unscaled, 1);
    value.values += 1 + (1 << power);
    return end;
  }
  store<u8>(value.values, digits > INT_DIGITS ? DECIMAL8_HEADER : DECIMAL4_HEADER);
  store<u8>(value.values, places, 1);
  store<i64>(value.values, unscaled, 2);
  value.values += digits > INT_DIGITS ? 10 : 6;
  return end;
}

function putItems(open: usize, items: usize, depth: i32, isObject: bool): usize {
  const close = isObject ? CLOSE_OBJECT : CLOSE_ARRAY;
  const start = value.values;
  let count: usize = 0;
  let at = pastSpace(open + 1);
  for (let more = byteAt(at) !== close; more; count++) {
    if (count === MAX_ITEMS) return REFUSED;
    const offset = value.values - start;
    if (isObject) at = putMember(at, items, count, offset);
    else store<u32>(items + count * ITEM_BYTES, offset);
    if (at !== REFUSED) at = putValue(at, items + (count + 1) * ITEM_BYTES, depth);
    if (at === REFUSED) return REFUSED;
    at = pastSpace(at);
    more = byteAt(at) === COMMA;
    if (more) at = pastSpace(at + 1);
  }
  return byteAt(at) === close && insertHeader(start, items, count, isObject) ? at + 1 : REFUSED;
}

/** Reads a name, and lists its member in the order of the keys. Returns where the value starts. */
function putMember(start: usize, items: usize, count: usize, offset: usize): usize {
  const end = readKey(start);
  if (end === REFUSED || byteAt(pastSpace(end)) !== COLON) return REFUSED;
  let item = items + count * ITEM_BYTES;
  for (; item > items; item -= ITEM_BYTES) {
    const earlier = load<usize>(item - ITEM_BYTES);
    if (earlier >> 16 === lastKey) return REFUSED;
    if (compareKeys(earlier >> 16, lastKey) < 0) break;
    store<usize>(item, earlier);
  }
  store<usize>(item, (lastKey << 16) | offset);
  return pastSpace(pastSpace(end) + 1);
}

/** A header's size is known only once what follows it has been written. False if there is no room. */
function insertHeader(start: usize, items: usize, count: usize, isObject: bool): bool {
  const size = value.values - start;
  const width = widthOf(size);
  const ids = isObject ? count : 0;
  const shift = 2 + ids + (count + 1) * width;
  if (value.values + shift > value.runs) return false;
  for (let left = (size + STRIDE - 1) & ~(STRIDE - 1); left > 0; left -= STRIDE)
    v128.store(start + shift + left - STRIDE, v128.load(start + left - STRIDE));
  store<u8>(start, ((width - 1) << 2) | (isObject ? OBJECT : ARRAY));
  store<u8>(start, count, 1);
  for (let index: usize = 0; index < ids; index++)
    store<u8>(start + 2 + index, load<u16>(items + index * ITEM_BYTES, 2));
  let at = start + 2 + ids;
  for (let index: usize = 0; index < count; index++)
    at = putUnsigned(at, load<u16>(items + index * ITEM_BYTES), width);
  putUnsigned(at, size, width);
  value.values += shift;
  return true;
}

function putUnsigned(at: usize, number: usize, width: usize): usize {
  if (width === 1) store<u8>(at, number);
  else store<u16>(at, number);
  return at + width;
}

function widthOf(largest: usize): usize {
  return largest > 0xff ? 2 : 1;
}
