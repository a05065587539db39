import { ColumnBuffer } from './column-buffer';

/** The host reads the values of any other kind. */
export const STRUCT = 1;
export const LIST = 2;
export const STRING = 3;
export const DOUBLE = 4;
export const BOOLEAN = 5;
/** Of up to 18 digits; also an int or a long. */
export const DECIMAL = 6;
export const VARIANT = 7;
export const TIMESTAMP = 8;
/** A timestamp, unless it has more than six decimal places. */
export const MICROS = 9;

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
