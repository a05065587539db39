/** What an envelope makes of a record. */
import { createHash } from 'node:crypto';
import { type Field, isPrimitive, type Type } from '../../../iceberg/spec/types.ts';
import { BadRecord } from '../../model/bad-record.ts';
import type { Origin } from '../../model/ledger/state.ts';
import type { Op } from '../../model/rows.ts';
import { bytesOf, type Span, spanOf } from '../../model/span.ts';
import { type Annotation, annotationOf } from '../annotations.ts';
import type { Value } from '../encoding.ts';
import { MemberRewriter } from '../json/outline.ts';
import {
  type Conversion,
  type Json,
  type JsonObject,
  parseObject,
  stringify,
} from '../json/tree.ts';
import type { Alteration } from './mysql-ddl.ts';
import type { SourceField } from '../shapes.ts';
import { SchemaError, usableFields } from '../transcoding.ts';

const MAX_REMEMBERED_CHARACTERS = 16 * 2 ** 20;

export interface Row {
  op: Op;
  /** Among the changes of its record. */
  index: number;
  /** JSON, with its values as the decoder reads them; with no envelope, the record's value. */
  data: Value;
  /** The row as it was before an update or a delete, if the source says. */
  before?: Span | undefined;
  /** It is the retraction of an update that changes the source's key. */
  movesKey?: boolean;
}

/** What an envelope knows of a change, beside its rows. */
export interface Change {
  /** When it was made, in milliseconds. */
  time?: number | undefined;
  /** Sorts in the order of the database's log. It is left out where nothing needs it. */
  position?: string | undefined;
  isSnapshot?: boolean | undefined;
  /** Of any old row that it removes or replaces, only the key can be trusted. */
  isPartial?: boolean | undefined;
  /** Its row has `UNAVAILABLE` for values that it left as they were. */
  hasUnavailable?: boolean | undefined;
  /** It may have been sent before, so the values that it is given may be those of later changes. */
  mayTakeLaterValue?: boolean | undefined;
}

/** Where a read lies in its table's snapshot. The only row of a table is marked as its last. */
export type SnapshotMark = 'first' | 'middle' | 'last';

/** A source table's columns, as a message declares them. */
export interface Declared {
  fields: Field[];
  digest: string;
  /** Of the struct that has the fields. */
  annotation: Annotation | undefined;
  /** Better types than those in `fields`, for columns that are yet to be made. */
  newTypes: Map<string, Type>;
  /** What a column holds in rows older than it, if not null. It is undefined where that is not known. */
  defaults: Map<string, Json | undefined>;
  /** The columns whose nulls a converter may send as their defaults. */
  nullableDefaults: string[];
  conversions: [name: string, Conversion][];
  /** Applies the conversions to a row. @throws BadRecord */
  convert(row: Span): Span;
}

export interface Changes extends Change {
  origin: Origin;
  rows: Row[];
  declared?: Declared | undefined;
  key?: string[] | undefined;
  alterations?: Alteration[] | undefined;
  /** Its rows have no schema, and Debezium's spellings. */
  isUntyped?: boolean;
  /** Not for an incremental snapshot, which may be of any part of a table. */
  snapshotMark?: SnapshotMark | undefined;
  /** Set, if only as empty text, where its position is known to be in the order of commits. */
  transaction?: string | undefined;
}

/** Whatever its encoding, as JSON. */
export interface JsonRecord {
  topic: string;
  /** By `partitionKey`. */
  partition: string;
  offset: number;
  key: Span | undefined;
  value: Span;
  /** By the encoding's schema. */
  declared: Declared | undefined;
  /** Whether a change's position is wanted. */
  needsPosition: boolean;
  /** The envelope sets it as soon as it can, so that a bad record's table is known. */
  origin: Origin | undefined;
}

export type KeyContext = Pick<Changes, 'declared' | 'key'>;

export interface Envelope {
  /** Undefined for a record that is about no table. @throws BadRecord */
  read(record: JsonRecord): Changes | 'tombstone' | undefined;
  /** A row's fields, given those of a whole message. */
  rowIn(fields: Field[]): Field[];
  /**
   * Only with it are tombstones deletes. Undefined for a key that is no object.
   * @param last the change before it, which may say how to read it
   * @throws BadRecord
   */
  readKey?(key: Span | undefined, last?: KeyContext): Span | undefined;
}

export const TRUNCATION: Row = { op: 'truncate', index: 0, data: spanOf(Buffer.from('{}')) };

export function digestOf(value: unknown): string {
  return createHash('sha256').update(JSON.stringify(value)).digest('base64url').slice(0, 12);
}

/** @throws BadRecord */
export function declare(given: SourceField[], conversions: Declared['conversions']): Declared {
  const rewriter = conversions.length > 0 && new MemberRewriter(conversions);
  const convert = (row: Span): Span => (rewriter ? rewriter.rewrite(row) : row);
  try {
    const withoutFacts = (key: string, value: unknown): unknown =>
      key === 'facts' || key === 'annotation' ? undefined : value;
    const fields = JSON.parse(JSON.stringify(usableFields(given), withoutFacts)) as Field[];
    const annotation = annotationOf(given);
    return {
      fields,
      digest: digestOf(fields),
      annotation,
      ...factsOf(given),
      conversions,
      convert,
    };
  } catch (error) {
    if (!(error instanceof SchemaError)) throw error;
    throw new BadRecord('UnknownSchema', `the schema cannot be used: ${error.message}`);
  }
}

function factsOf(
  fields: SourceField[],
): Pick<Declared, 'newTypes' | 'defaults' | 'nullableDefaults'> {
  const found = {
    newTypes: new Map<string, Type>(),
    defaults: new Map<string, Json | undefined>(),
    nullableDefaults: [] as string[],
  };
  for (const { name, facts: { newType, initial, isRequired } = {} } of fields) {
    if (newType) found.newTypes.set(name, newType);
    if (initial ?? isRequired) found.defaults.set(name, initial?.value);
    if (initial && !isRequired) found.nullableDefaults.push(name);
  }
  return found;
}

/** The fields of the struct that has this name, or of its items if it is a list. */
export function fieldsUnder(fields: Field[], name: string): Field[] {
  const type = fields.find((field) => field.name === name)?.type ?? 'string';
  const item = !isPrimitive(type) && type.type === 'list' ? type.element : type;
  return !isPrimitive(item) && item.type === 'struct' ? item.fields : [];
}

/** Later rows' fields win. */
export function mergeRows(...rows: (Span | undefined)[]): Span {
  return encodeRow(new Map(rows.flatMap((row) => (row ? [...parseObject(bytesOf(row))] : []))));
}

export function encodeRow(row: JsonObject): Span {
  return spanOf(Buffer.from(stringify(row)));
}

/** Debezium's topics are named `prefix.database.table`. */
export function originOfTopic(topic: string): Origin {
  const [table, database] = topic.split('.').reverse();
  return { database, table };
}

/** Every message repeats its schema, which is worked out once. */
export class SchemaCache<T> {
  readonly #known = new Map<string, T>();
  #characters = 0;

  get(text: string, compile: () => T): T {
    if (this.#known.has(text)) return this.#known.get(text) as T;
    const compiled = compile();
    if ((this.#characters += text.length) > MAX_REMEMBERED_CHARACTERS) {
      this.#known.clear();
      this.#characters = text.length;
    }
    this.#known.set(text, compiled);
    return compiled;
  }
}
