/** The module's exports. The host describes a record, and then has runs of records decoded. */
import { ColumnBuffer, columnAfter } from './column-buffer';
import { Field } from './field';
import { readRecord } from './record';
import { STRIDE } from './text';

export {
  BOOLEAN,
  DECIMAL,
  DOUBLE,
  LIST,
  MICROS,
  STRING,
  STRUCT,
  TIMESTAMP,
  VARIANT,
} from './field';
export { pick, PICKED_BYTES, PICKED_TEXT, PICKERS, PICKERS_BYTES } from './picker';

/** More than any reader looks ahead. */
const MARGIN: usize = STRIDE * 4;
/** Where a record starts and ends. */
const BOUNDS_BYTES: usize = 8;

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

/** Decodes records until one is refused, hands the host their entries, and returns how many. */
export function decode(root: Field, bounds: usize, count: i32): i32 {
  const columnCount = root.columnCount;
  let done = 0;
  for (let at = bounds; done < count; at += BOUNDS_BYTES, done++) {
    if (!readRecord(root, load<usize>(at), load<usize>(at, 4))) break;
    for (let index = 0; index < columnCount; index++) columnAfter(columns, index).keep();
  }
  for (let index = 0; index < columnCount; index++) columnAfter(columns, index).drain(index);
  return done;
}
