/** Infers a table's columns from sample records. */
import {
  childrenOf,
  type Field,
  isPrimitive,
  type Type,
  withChildren,
} from '../../../iceberg/spec/types.ts';
import { Survey } from '../../schema/survey.ts';
import { BadRecord } from '../../model/bad-record.ts';
import { type Json, type JsonObject, parseObject } from '../../formats/json/tree.ts';
import { fieldOf } from '../../formats/shapes.ts';
import { parseTimestamp } from '../../formats/temporal.ts';

/** Only these spellings are taken for times: others may as well be codes or versions. */
const TIME_SHAPES = [
  ['date', /^\d{4}-\d\d-\d\d$/],
  ['timestamptz', /^\d{4}-\d\d-\d\d([T ]\d\d:\d\d.*)?$/],
] as const;

export interface Inferred {
  fields: Field[];
  rows: JsonObject[];
  /** Why each of the other records could not be used. */
  faults: string[];
}

export function inferColumns(values: Buffer[]): Inferred {
  const survey = new Survey([]);
  const [rows, faults]: [JsonObject[], string[]] = [[], []];
  for (const value of values) {
    try {
      const row = parseObject(value);
      survey.add(row);
      rows.push(row);
    } catch (error) {
      if (!(error instanceof BadRecord)) throw error;
      faults.push(error.message);
    }
  }
  const typed = childrenOf(withTimes({ type: 'struct', fields: survey.fields(new Set()) }, rows));
  // A field that was only ever null or empty is kept as text, which holds any value.
  const names = new Map(
    rows.flatMap((row) => [...row.keys()].map((name) => [name.toLowerCase(), name])),
  );
  for (const { name } of typed) names.delete(name.toLowerCase());
  return {
    fields: [...typed, ...[...names.values()].map((name) => fieldOf(name, 'string'))],
    rows,
    faults,
  };
}

function withTimes(type: Type, values: Json[]): Type {
  const present = values.filter((value) => value !== null);
  if (type === 'string')
    return (
      TIME_SHAPES.find(([, shape]) => present.every((value) => isTime(value, shape)))?.[0] ?? type
    );
  if (isPrimitive(type)) return type;
  const inside = (name: string): Json[] =>
    present.flatMap((value) => (value instanceof Map ? [value.get(name) ?? null] : value));
  return withChildren(
    type,
    childrenOf(type).map((child) => ({
      ...child,
      type: withTimes(child.type, inside(child.name)),
    })),
  );
}

function isTime(value: Json, shape: RegExp): boolean {
  try {
    return (
      typeof value === 'string' && shape.test(value) && typeof parseTimestamp(value) === 'bigint'
    );
  } catch {
    return false;
  }
}
