import type { Field } from '../../iceberg/spec/types.ts';
import type { RecordBatch, Values } from '../model/source.ts';
import type { Span } from '../model/span.ts';
import { splitRecords } from './json/several.ts';
import type { WriterSchema } from './transcoding.ts';

/** What a format's schemas say of its records. */
export interface RecordShape {
  fields: Field[];
  /** The records are text, so any type that the spec gives a field reads it more exactly. */
  isLoose: boolean;
  /** They are tombstones, of which no sink makes a row. */
  isKeyOnly?: boolean | undefined;
}

/** A record's value, or a row. With no schema it is JSON. */
export interface Value extends Span {
  /** The one that it was written with. */
  schema?: WriterSchema | undefined;
}

/** Of records that were all written with one schema, or with none. */
export type ValuesOfSchema = Values & Pick<Value, 'schema'>;

/** How the keys and values of a source's records are serialized. */
export interface Encoding {
  /** Replaced as more is learnt. Undefined until a registry has given a first schema. */
  readonly shape: RecordShape | undefined;
  /**
   * Fetches whatever it takes to decode these records. It may be called again after a failure.
   * @param topic as `_topic` gives it
   */
  prepare?(batch: RecordBatch, topic?: string): Promise<void>;
  /** Finds a value's schema, and takes off any frame. @throws BadRecord */
  readValue?(batch: RecordBatch, record: number, value: Span): Value;
  /** The records of a value that holds any number. Undefined if it is just one. @throws BadRecord */
  split?(value: Span): Span[] | undefined;
  /** As JSON, or else as it is. @throws BadRecord */
  readKey?(batch: RecordBatch, record: number, key: Span): Span;
  close?(): Promise<void>;
}

export const NO_SHAPE: RecordShape = { fields: [], isLoose: true };

export const JSON_ENCODING: Encoding = { shape: NO_SHAPE, split: splitRecords };
