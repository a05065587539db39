/** Numbers that the module and its host share. This file is compiled into both. */

/** In place of an address. */
export const REFUSED = 0;

/** A memory that threads share has all its pages of 64 KiB from the start. Only those that are touched cost anything. */
export const SHARED_PAGES = 4096;

/** Of a field. The host reads the values of any other kind. */
export const OTHER = 0;
export const STRUCT = 1;
export const LIST = 2;
export const MAP = 3;
export const STRING = 4;
export const DOUBLE = 5;
export const BOOLEAN = 6;
/** Of up to 18 digits; also an int or a long. */
export const DECIMAL = 7;
export const VARIANT = 8;
export const TIMESTAMP = 9;
/** A timestamp, unless it has more than six decimal places. */
export const MICROS = 10;

/** Of a node in a writer's schema. `OTHER`, `STRING`, `DOUBLE`, `BOOLEAN`, `TIMESTAMP` and `MAP` serve there too. */
export const ENUM = 11;
/** Avro's. Its integers are zigzag, as are Protobuf's `sint32` and `sint64`. */
export const RECORD = 12;
export const UNION = 13;
export const ARRAY = 14;
export const NULL_TYPE = 15;
export const ZIGZAG32 = 16;
export const ZIGZAG64 = 17;
/** Protobuf's. */
export const MESSAGE = 18;
export const INT32 = 19;
export const UINT32 = 20;
export const INT64 = 21;
