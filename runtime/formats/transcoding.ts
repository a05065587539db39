/** Binary formats are rewritten as JSON that loses nothing, so that one set of rules checks every value. */
import { MAX_COLUMNS } from '../../crds/fields.ts';
import { messageOf } from '../../iceberg/errors.ts';
import { parseJson } from '../../iceberg/spec/json.ts';
import { MAX_TYPE_DEPTH } from '../../iceberg/spec/type-syntax.ts';
import {
  childrenOf,
  type Field,
  isPrimitive,
  type Type,
  withChildren,
} from '../../iceberg/spec/types.ts';
import { lower } from '../model/rows.ts';
import { copyOf, type Span } from '../model/span.ts';
import { type AnnotatedField, rowConversion } from './annotations.ts';
import type { WriterNode } from './bulk/placed-schema.ts';
import type { Decoder, DecodeTarget } from './decoder.ts';
import type { Value } from './encoding.ts';
import { jsonDecoder } from './json/json-decoder.ts';
import { JsonWriter } from './json/json-writer.ts';
import type { SourceField } from './shapes.ts';

/** The schema that a record was written with. */
export interface WriterSchema {
  fields: SourceField[];
  /** @throws BadRecord */
  toJson: (bytes: Buffer, start: number, end: number, json: JsonWriter) => void;
  /** Describes binary records to the bulk decoder. Those of a schema that lacks it are JSON. */
  nodeFor?: (target: DecodeTarget) => WriterNode;
}

/** A schema cannot be used. */
export class SchemaError extends Error {
  override readonly name = 'SchemaError';
}

/** A schema that uses its own parts many times over can describe a vast type in few words. */
export const MAX_FIELDS = 10 * MAX_COLUMNS;

/** Of lists and maps within each other. The time that DuckDB takes to open a file doubles with each. */
export const MAX_LIST_DEPTH = 12;

export function parseSchemaJson(text: string): unknown {
  try {
    return parseJson(text.trim());
  } catch (error) {
    throw new SchemaError(`it is not JSON: ${messageOf(error)}`);
  }
}

/**
 * Gives text for what no column can be, so that a field which nothing uses is no obstacle: a part that
 * nests too deeply, a struct with names that differ only in case, or a vast field.
 * @param rowLevel the depth of the rows' own fields, which are matched exactly where their case matters
 * @throws SchemaError
 */
export function usableFields<T extends Field>(fields: T[], rowLevel = 1): T[] {
  let [total, count] = [0, 0];
  const usable = (type: Type, levels: number, lists: number): Type => {
    if (isPrimitive(type)) return type;
    const parts = childrenOf(type);
    const inLists = lists + Number(type.type !== 'struct');
    const hasTwins = levels >= rowLevel && hasRepeats(parts.map(({ name }) => lower(name)));
    if (levels >= MAX_TYPE_DEPTH || inLists > MAX_LIST_DEPTH || hasTwins) return 'string';
    if ((count += parts.length) > MAX_COLUMNS) return 'string';
    return withChildren(
      type,
      parts.map((part) => ({ ...part, type: usable(part.type, levels + 1, inLists) })),
    );
  };
  if (hasRepeats(fields.map(({ name }) => name))) throw new SchemaError('two fields have one name');
  return fields.map((field) => {
    count = 1;
    const type = usable(field.type, 1, 0);
    if ((total += Math.min(count, MAX_COLUMNS)) > MAX_FIELDS)
      throw new SchemaError(`it has more than ${MAX_FIELDS} fields`);
    return { ...field, type: count > MAX_COLUMNS ? 'string' : type };
  });
}

function hasRepeats(names: string[]): boolean {
  return new Set(names).size < names.length;
}

/** For records that are JSON already. */
export const copyJson: WriterSchema['toJson'] = (bytes, start, end, json) =>
  json.putBytes(bytes, start, end);

const transcoded = new JsonWriter();

/** @throws BadRecord */
export function transcode({ toJson }: WriterSchema, { bytes, start, end }: Span): Span {
  transcoded.begin(end - start);
  toJson(bytes, start, end, transcoded);
  return copyOf({ bytes: transcoded.bytes, start: 0, end: transcoded.length });
}

/** @throws BadRecord */
export function jsonOf(value: Value): Span {
  return value.schema ? transcode(value.schema, value) : value;
}

export function transcodingDecoder(
  { fields, toJson }: WriterSchema,
  target: DecodeTarget,
): Decoder {
  const decode = transcodedDecoder(fields, target);
  if (toJson === copyJson) return decode;
  const json = new JsonWriter();
  return (bytes, start, end) => {
    json.begin(end - start);
    toJson(bytes, start, end, json);
    decode(json.bytes, 0, json.length);
  };
}

export function conversionFor(
  fields: AnnotatedField[],
  target: DecodeTarget,
): ((row: Span) => Span) | undefined {
  return rowConversion(
    fields,
    target.fields.map(({ name, layout }) => ({ name, type: layout.type })),
  );
}

/** For records of these fields that are JSON by now. */
function transcodedDecoder(fields: AnnotatedField[], target: DecodeTarget): Decoder {
  const [decode, convert] = [jsonDecoder(target), conversionFor(fields, target)];
  if (!convert) return decode;
  return (bytes, start, end) => {
    const row = convert({ bytes, start, end });
    decode(row.bytes, row.start, row.end);
  };
}
