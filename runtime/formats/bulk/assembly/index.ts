/** The module's exports. The host describes a record, and then has runs of records decoded. */
import { MESSAGE } from '../kinds';
import { readAvro } from './avro';
import { ColumnBuffer, columnAfter } from './column-buffer';
import { Field } from './field';
import * as host from './host';
import { JSON_LIMIT, JSON_TEXT, Node } from './node';
import { readMessage } from './protobuf';
import { readRecord } from './record';
import { REFUSED, STRIDE } from './text';

export { readAvro } from './avro';
export { JSON_TEXT } from './node';
export { pick } from './picker';
export { INPUT, INPUT_BYTES, RESIDENT, RESIDENT_BYTES } from './regions';

/** More than any reader looks ahead. */
const MARGIN: usize = STRIDE * 4;
/** Where a record starts and ends. */
const BOUNDS_BYTES: usize = 8;
const EMPTY_OBJECT: u16 = 0x7d7b;

let columns = changetype<ColumnBuffer>(0);

/** Frees all memory, and makes the columns' buffers anew. */
export function reset(columnCount: i32, columnBytes: usize): void {
  heap.reset();
  columns = changetype<ColumnBuffer>(heap.alloc(columnCount * offsetof<ColumnBuffer>()));
  for (let index = 0; index < columnCount; index++) {
    const column = columnAfter(columns, index);
    column.start = allocate(columnBytes);
    column.end = column.start + columnBytes;
    column.clear();
  }
}

export function allocate(bytes: usize): usize {
  return heap.alloc(bytes + MARGIN);
}

export function newField(id: i32, kind: i32, firstColumn: i32, columnCount: i32): Field {
  const field = new Field();
  field.id = id;
  field.kind = kind;
  field.column = columnAfter(columns, firstColumn);
  field.columnCount = columnCount;
  return field;
}

export function setLevels(field: Field, nullLevel: i32, itemLevel: i32, refusesNull: bool): void {
  field.nullLevel = nullLevel;
  field.itemLevel = itemLevel;
  field.refusesNull = refusesNull;
}

export function setEpochUnit(field: Field, microsExponent: i32): void {
  field.hasEpochUnit = true;
  field.microsExponent = microsExponent;
}

export function setDecimal(field: Field, precision: usize, scale: usize): void {
  field.precision = precision;
  field.scale = scale;
}

export function addChild(parent: Field, child: Field, spelling: usize, length: usize): void {
  child.spelling = spelling;
  child.spellingLength = length;
  child.sibling = parent.child;
  parent.child = child;
  parent.childCount++;
}

/**
 * Decodes records until one is refused, and returns how many. All its state is in memory, so another
 * thread's instance may call it.
 * @param writer the schema of binary records
 */
export function decode(root: Field, writer: Node | null, bounds: usize, count: i32): i32 {
  const first = root.column;
  const columnCount = root.columnCount;
  let done = 0;
  for (let at = bounds; done < count; at += BOUNDS_BYTES, done++) {
    const start = load<usize>(at);
    const end = writer ? toJson(writer, start, load<usize>(at, 4)) : load<usize>(at, 4);
    if (end === REFUSED || !readRecord(root, writer ? JSON_TEXT : start, end, done)) break;
    for (let index = 0; index < columnCount; index++) columnAfter(first, index).keep();
  }
  return done;
}

/** Hands the host the entries of the records that were decoded. It must follow each `decode`. */
export function drain(root: Field): void {
  for (let index = 0; index < root.columnCount; index++) columnAfter(columns, index).drain(index);
}

/** Stores a binary record's plain fields, and returns where the JSON of its others ends. */
function toJson(writer: Node, start: usize, end: usize): usize {
  // The host gives a null as an empty record.
  if (start === end) return REFUSED;
  const isMessage = writer.kind === MESSAGE;
  const rest = isMessage ? readMessage(writer, start, end) : readAvro(writer, start, end);
  if (rest === REFUSED || writer.id < 0) return rest;
  if (isMessage && rest === JSON_TEXT && writer.number === 0) {
    store<u16>(rest, EMPTY_OBJECT);
    return rest + 2;
  }
  return host.transcode(writer.id, JSON_TEXT, rest, 0) === REFUSED
    ? REFUSED
    : host.copyJson(JSON_TEXT, JSON_LIMIT);
}
