/** What a record says of a source table, whatever its format. */
import { createHash } from 'node:crypto';
import type { Field } from '../../../iceberg/spec/types.ts';
import { BadRecord } from '../../model/bad-record.ts';
import type { Json, JsonObject } from '../json/tree.ts';
import { checkFields, SchemaError } from '../transcoding.ts';
import type { Origin } from '../../model/ledger/state.ts';
import type { Op } from '../../transform/sql/metadata.ts';

const MAX_REMEMBERED_CHARACTERS = 16 * 2 ** 20;

export interface Change {
  op: Op;
  /** With its values spelt as the JSON decoder reads them. */
  row: JsonObject;
  /** The row as JSON, where the record is just that. */
  bytes?: Buffer;
}

/** Rewrites a value that is not null. @throws BadRecord */
export type Conversion = (value: Json) => Json;

/** A source table's columns, as a message declares them. */
export interface Declared {
  fields: Field[];
  digest: string;
  conversions: [name: string, Conversion][];
}

export type Rename = [from: string, to: string];

export interface Message {
  origin: Origin;
  changes: Change[];
  declared?: Declared | undefined;
  key?: string[] | undefined;
  renames?: Rename[];
  isSnapshot?: boolean;
  /** When the change was made, in milliseconds. */
  time?: number | undefined;
}

export interface ChangeFormat {
  /** Undefined for a record that is about no table. @throws BadRecord */
  read(value: Buffer, key: Buffer | undefined): Message | 'tombstone' | undefined;
  /** The fields of a tombstone's key, if the format has tombstones. @throws BadRecord */
  readKey?(key: Buffer | undefined, names: string[]): JsonObject;
}

export function digestOf(value: unknown): string {
  return createHash('sha256').update(JSON.stringify(value)).digest('base64url').slice(0, 12);
}

/** @throws BadRecord */
export function declare(fields: Field[], conversions: Declared['conversions']): Declared {
  try {
    return { fields: checkFields(fields), digest: digestOf(fields), conversions };
  } catch (error) {
    if (!(error instanceof SchemaError)) throw error;
    throw new BadRecord('UnknownSchema', `the schema cannot be used: ${error.message}`);
  }
}

export function convert(row: JsonObject, conversions: Declared['conversions'] = []): JsonObject {
  for (const [name, conversion] of conversions) {
    const value = row.get(name) ?? null;
    try {
      if (value !== null) row.set(name, conversion(value));
    } catch (error) {
      if (!(error instanceof BadRecord)) throw error;
      throw new BadRecord(error.reason, `${name}: ${error.message}`);
    }
  }
  return row;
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
