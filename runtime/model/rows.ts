/** A row is (topic, partition, offset, index, operation, columns). A record gives any number. */
import type { FieldPath } from '../../crds/problems.ts';
import type { Table } from '../../iceberg/catalog/catalog.ts';
import type { Field } from '../../iceberg/spec/types.ts';
import type { Origin, Position } from './ledger/state.ts';
import type { ReadRange } from './source.ts';
import type { Span } from './span.ts';

/** A retraction is the old row of an update. It shares that one's index, and comes before it. */
export const OPS = { insert: 0, update: 1, delete: 2, retract: 3, truncate: 4 } as const;
export type Op = keyof typeof OPS;
export const OP_NAMES = Object.keys(OPS) as Op[];
export const WRITES: readonly Op[] = ['insert', 'update'];

export function isWrite(op: Op): boolean {
  return OPS[op] <= OPS.update;
}

/** In SQL, what an envelope says of a change. A field of the same name comes first. */
export const CHANGE_NAMES = ['_op', '_source_time', '_source_position', '_before'] as const;

/** Every internal name starts with a control character, which no column of a spec may hold. */
export function internal(name: string): string {
  return `\u0001${name}`;
}

/** Undefined for a name that is not internal. */
export function internalName(name: string): string | undefined {
  return name.startsWith(internal('')) ? name.slice(1) : undefined;
}

export function internalSql(name: string): string {
  return `"${internal(name)}"`;
}

/** The number of a row's partition among the ranges of its checkpoint. */
export const SLOT = internalSql('slot');
export const OFFSET = internalSql('offset');
export const RECORD = `${SLOT}, ${OFFSET}`;
export const INDEX = internalSql('index');
export const OP = internalSql('op');
export const IS_WRITE = `${OP} <= ${OPS.update}`;
/** Rises with the offset and the index. No two rows for one table share it. */
export const SEQUENCE = internalSql('sequence');
export const CHECKED = internalSql('checked');

/** What a change stream's next record may need to know of those before. */
export type StreamState = Pick<Position, 'origin' | 'lastChange' | 'furthestChange'>;

/** What a checkpoint has read of one partition. */
export interface BufferedRange extends ReadRange, StreamState {
  slot: number;
  records: number;
  /** Records that could not be decoded. */
  rejected: number;
  /** When its last batch came, in milliseconds since 1970. */
  readAt: number;
  /** When its first and last records were sent or, if they do not say, read. */
  times?: { first: number; last: number };
}

/** When a database made the changes that one table of a sink has in a checkpoint. */
export interface ChangeTimes {
  sink: string;
  /** Empty for a sink that has only one. */
  table: string;
  oldest: number;
  newest: number;
}

export interface SinkColumn extends Field {
  /** SQL that is true where the sink cannot hold a value of this type. The value is `CHECKED`. */
  outOfRange?: string | undefined;
  /** What a dead letter says of such a value. */
  outOfRangeDetail?: string | undefined;
  /** Its type follows its values, so text is no number there, and a number no boolean. */
  isInferred?: boolean;
  /** It is text that may hold any bytes. */
  takesBytes?: boolean;
}

/** What a sink's table wants of its rows. */
export interface SinkSchema {
  /** Undefined where it takes whatever columns the rows have. */
  columns: SinkColumn[] | undefined;
  key?: string[];
  /** The column that keeps the fields that no other is made from. */
  restColumn?: string;
  /** As it was when rows were decoded for it, whatever has been altered since. */
  table?: Table;
  /** A row that these columns cannot hold whole is to change them. */
  evolves?: boolean;
  /** More than one pipeline has written to it. */
  isShared?: boolean;
}

/** By the names of columns. */
export interface Upsert {
  /** Empty for a source table that has none, whose rows are only added. */
  key: string[];
  /** The part of the key that is not computed, if a delete could carry that alone. */
  shortKey: string[] | undefined;
  version: string | undefined;
  /** The version is `_source_position`, so it orders the changes of all keys, and truncates too. */
  isPositioned: boolean;
  softDeletes: { column: string; timeColumn: string } | undefined;
  /** An insert starts its key's versions afresh, as it must where a deleted row stays. */
  insertsReset: boolean;
}

/** What follows for the data path from a sink's spec. */
export interface SinkTraits {
  operations: readonly Op[];
  /** Its columns' types say how fields are read, and other sinks' rows have those fields too. */
  isTable?: boolean;
  /** Its columns may follow from the rows. */
  takesRow: boolean;
  /** Its tables' columns follow from the records. */
  isShapedByRecords?: boolean;
  /** For a sink of many tables. Undefined for a table that it excludes. @throws BadRecord */
  tableOf?: ((row: () => Span, origin: Origin, topic: string) => string | undefined) | undefined;
  /** The fields of a row that `tableOf` may read. */
  nameFields?: string[] | undefined;
  /** One that it needs beside the row's. `at` is within the sink's spec. */
  addedColumn?: { column: SinkColumn; expression: string; at: FieldPath };
  /** Set if it takes messages, not columns. */
  message?: { value: 'original' | 'json'; maxBytes: number };
  /** What is wrong with rows of these columns, if anything. */
  checkRow?(columns: SinkColumn[]): { at: FieldPath; message: string } | undefined;
}

/** Whether it is a table that has a row for each change, deletes too. */
export function isChangelog({ isTable, operations }: SinkTraits): boolean {
  return isTable === true && operations.includes('delete') && !operations.includes('retract');
}

/** In place of a sink's index. */
export const DEAD_LETTERS = -1;

/** Rows of one schema, for one table of one sink. */
export interface SinkRows {
  /** Its index in the spec. */
  sink: number;
  /** Empty, unless the sink has many. */
  table: string;
  schema: SinkSchema;
  upsert: Upsert | undefined;
  columns: Pick<Field, 'name' | 'type'>[];
  /** Gives `SLOT`, `OFFSET`, `OP`, `SEQUENCE` and the columns. */
  query: string;
}

/** The rows of earlier checkpoints that `keep: last` takes back. */
export interface Superseded {
  tablesOf(sink: number): Promise<string[]>;
  /** A query of the columns by which they are found. */
  select(sink: number, table: string, schema: SinkSchema): { columns: string[]; query: string };
}

/** Names are matched whatever their case, as SQL matches them. */
export function lower(name: string): string {
  return name.toLowerCase();
}
