/** Walks Avro's binary encoding. Each reader returns where its value ends, or `REFUSED`. */
import {
  ARRAY,
  BOOLEAN,
  DOUBLE,
  ENUM,
  MAP,
  NULL_TYPE,
  RECORD,
  STRING,
  TIMESTAMP,
  UNION,
  ZIGZAG32,
  ZIGZAG64,
} from '../kinds';
import { ColumnBuffer } from './column-buffer';
import { addNull, Field } from './field';
import * as host from './host';
import {
  beginJson,
  isFull,
  out,
  putByte,
  putBytes,
  putInteger,
  putString,
  putTimestamp,
  putTranscoded,
  putWord,
} from './json-writer';
import { addValue, entryOf, MAX_MICROS, Node, readVarint, unzigzag, varint } from './node';
import { storeText } from './string';
import {
  byteAt,
  CLOSE_ARRAY,
  CLOSE_OBJECT,
  COLON,
  COMMA,
  FALS,
  LETTER_E,
  NULL,
  OPEN_ARRAY,
  OPEN_OBJECT,
  REFUSED,
  TRUE,
} from './text';

/** Within the scanner's limit. */
const MAX_DEPTH = 64;

let end: usize = 0;
/** Of the last block that was opened. */
let blockCount: i64 = 0;

/** Stores the members that have a field, and rewrites all else as JSON. Returns where that ends. */
export function readAvro(node: Node, start: usize, recordEnd: usize): usize {
  end = recordEnd;
  beginJson();
  return copyValue(node, start, 0) === end && !isFull() ? out : REFUSED;
}

/** Of a count, a length or an index, which is then `varint / 2`. */
function readBelow(start: usize, bound: u64): usize {
  const at = inline.always(readVarint(start, end));
  return (varint & 1) === 0 && varint >> 1 < bound ? at : REFUSED;
}

function readLength(start: usize): usize {
  const at = inline.always(readBelow(start, u32.MAX_VALUE));
  return u64(at) + (varint >> 1) <= u64(end) ? at : REFUSED;
}

function copyValue(node: Node, start: usize, depth: i32): usize {
  const kind = node.kind;
  if (isFull() || depth === MAX_DEPTH) return REFUSED;
  if (kind === STRING) return inline.always(copyString(start));
  if (kind === RECORD) return copyRecord(node, start, depth + 1);
  if (kind === ARRAY || kind === MAP) return copyBlocks(node, start, depth + 1);
  if (kind === UNION || kind === ENUM) return inline.always(copyChoice(node, start, depth));
  const at = inline.always(copyScalar(node, start, kind));
  if (at !== REFUSED || node.id < 0) return at;
  const after = host.transcode(node.id, start, end, depth);
  return after !== REFUSED && putTranscoded() ? after : REFUSED;
}

function copyChoice(node: Node, start: usize, depth: i32): usize {
  const at = readBelow(start, node.count);
  if (at === REFUSED) return REFUSED;
  const entry = entryOf(node, i32(varint >> 1));
  if (node.kind === UNION) return copyValue(entry.node, at, depth);
  return putBytes(entry.text, entry.length) ? at : REFUSED;
}

function copyString(start: usize): usize {
  const at = inline.always(readLength(start));
  const after = at + usize(varint >> 1);
  return at !== REFUSED && putString(at, after) ? after : REFUSED;
}

/** It writes nothing unless it succeeds. */
function copyScalar(node: Node, start: usize, kind: i32): usize {
  if (kind === NULL_TYPE) {
    putWord(NULL);
    return start;
  }
  if (kind === BOOLEAN) return copyBoolean(start);
  if (kind !== ZIGZAG64 && kind !== ZIGZAG32 && kind !== TIMESTAMP) return REFUSED;
  const at = readVarint(start, end);
  const value = unzigzag(varint);
  if (at === REFUSED || (kind === ZIGZAG32 && varint > u32.MAX_VALUE)) return REFUSED;
  if (kind !== TIMESTAMP) putInteger(value);
  else if (value >= 0 && value < MAX_MICROS / node.number) putTimestamp(value * node.number);
  else return REFUSED;
  return at;
}

function copyBoolean(start: usize): usize {
  if (start >= end || byteAt(start) > 1) return REFUSED;
  putWord(byteAt(start) ? TRUE : FALS);
  if (!byteAt(start)) putByte(LETTER_E);
  return start + 1;
}

function copyRecord(node: Node, start: usize, depth: i32): usize {
  const open = out;
  let at = start;
  for (let index = 0; index < node.count && at !== REFUSED; index++) {
    const entry = entryOf(node, index);
    const field = entry.field;
    if (field) at = storeValue(entry.node, field, at);
    else at = putBytes(entry.text, entry.length) ? copyValue(entry.node, at, depth) : REFUSED;
  }
  enclose(open, OPEN_OBJECT, CLOSE_OBJECT);
  return at;
}

function copyBlocks(node: Node, start: usize, depth: i32): usize {
  const open = out;
  const isMap = node.kind === MAP;
  let at = readBlockCount(start);
  for (let left = blockCount; left > 0 && at !== REFUSED;) {
    putByte(COMMA);
    if (isMap) at = copyString(at);
    if (isMap) putByte(COLON);
    if (at !== REFUSED) at = copyValue(entryOf(node, 0).node, at, depth);
    if (--left > 0 || at === REFUSED) continue;
    at = readBlockCount(at);
    left = blockCount;
  }
  enclose(open, isMap ? OPEN_OBJECT : OPEN_ARRAY, isMap ? CLOSE_OBJECT : CLOSE_ARRAY);
  return at;
}

/** A negative count is followed by the block's size. */
function readBlockCount(start: usize): usize {
  const at = readVarint(start, end);
  if (at === REFUSED || varint > u32.MAX_VALUE) return REFUSED;
  blockCount = abs(unzigzag(varint));
  return varint & 1 ? readVarint(at, end) : at;
}

/** Each item was written after a comma, of which the first makes way for the bracket. */
function enclose(start: usize, open: u32, close: u32): void {
  if (out === start) putByte(COMMA);
  store<u8>(start, open);
  putByte(close);
}

function storeValue(node: Node, field: Field, start: usize): usize {
  const kind = node.kind;
  if (kind === UNION) {
    const at = readBelow(start, node.count);
    return at === REFUSED ? REFUSED : storeValue(entryOf(node, i32(varint >> 1)).node, field, at);
  }
  if (kind === NULL_TYPE) return addNull(field, 0) ? start : REFUSED;
  const column = field.column;
  if (!inline.always(addValue(field, column))) return REFUSED;
  if (kind === STRING) {
    const at = inline.always(readLength(start));
    const length = usize(varint >> 1);
    return at !== REFUSED && inline.always(storeText(column, at, length)) ? at + length : REFUSED;
  }
  return inline.always(storeScalar(node, column, start, kind));
}

function storeScalar(node: Node, column: ColumnBuffer, start: usize, kind: i32): usize {
  if (kind === DOUBLE) {
    column.putInt64(load<i64>(start));
    return start + 8 <= end ? start + 8 : REFUSED;
  }
  if (kind === BOOLEAN) {
    store<u8>(column.values++, byteAt(start));
    return start < end && byteAt(start) <= 1 ? start + 1 : REFUSED;
  }
  if (kind === ENUM) return storeSymbol(node, column, start);
  const at = readVarint(start, end);
  const value = unzigzag(varint);
  if (kind === ZIGZAG32) {
    column.putInt32(i32(value));
    return varint <= u32.MAX_VALUE ? at : REFUSED;
  }
  column.putInt64(kind === TIMESTAMP ? value * node.number : value);
  return kind !== TIMESTAMP || abs(f64(value)) * node.number < f64(MAX_MICROS) ? at : REFUSED;
}

/** Less its quotes. */
function storeSymbol(node: Node, column: ColumnBuffer, start: usize): usize {
  const at = readBelow(start, node.count);
  if (at === REFUSED) return REFUSED;
  const symbol = entryOf(node, i32(varint >> 1));
  return storeText(column, symbol.text + 1, symbol.length - 2) ? at : REFUSED;
}
