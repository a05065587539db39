import { ColumnBuffer, columnAfter } from './column-buffer';

/** A field of the record, such as `order.items.element`. */
@unmanaged
export class Field {
  /** As the host knows it. */
  id: i32 = 0;
  kind: i32 = 0;
  /** The first of the columns at or below this field. */
  column: ColumnBuffer = changetype<ColumnBuffer>(0);
  columnCount: i32 = 0;
  nullLevel: i32 = 0;
  itemLevel: i32 = 0;
  refusesNull: bool = false;
  hasEpochUnit: bool = false;
  /** The power of ten that makes microseconds of that unit. */
  microsExponent: i32 = 0;
  precision: usize = 0;
  scale: usize = 0;
  child: Field | null = null;
  childCount: i32 = 0;
  sibling: Field | null = null;
  /** A member's name in quotes and its colon, as most producers spell them. */
  spelling: usize = 0;
  spellingLength: usize = 0;
  /** Records nearly always list their members in one order, so the last order is tried first. */
  firstMember: Field | null = null;
  nextMember: Field | null = null;
  /** The object in which this member was last met. */
  seenIn: u64 = 0;
}

/** In memory, since each thread has globals of its own. */
const OBJECT_COUNT = memory.data(8, 8);

/** A number for `seenIn` that no object has had. */
export function nextObject(): u64 {
  const object = load<u64>(OBJECT_COUNT) + 1;
  store<u64>(OBJECT_COUNT, object);
  return object;
}

/** These two give false if there is no room. */
export function addNull(field: Field, repetition: i32): bool {
  return !field.refusesNull && addToAll(field, repetition, field.nullLevel);
}

export function addToAll(field: Field, repetition: i32, definition: i32): bool {
  for (let index = 0; index < field.columnCount; index++)
    if (!columnAfter(field.column, index).add(repetition, definition)) return false;
  return true;
}
