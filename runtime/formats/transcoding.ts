/** Binary formats are rewritten as JSON that loses nothing, so that one set of rules checks every value. */
import { MAX_COLUMNS } from '../../crds/fields.ts';
import { messageOf } from '../../iceberg/errors.ts';
import { MAX_TYPE_DEPTH } from '../../iceberg/spec/type-syntax.ts';
import { childrenOf, type Field } from '../../iceberg/spec/types.ts';
import { type Span, spanOf } from '../model/span.ts';
import type { Decoder, DecodeTarget } from './decoder.ts';
import { jsonDecoder } from './json/json-decoder.ts';
import { JsonWriter } from './json/json-writer.ts';

/** The schema that a record was written with. */
export interface WriterSchema {
  fields: Field[];
  /** @throws BadRecord */
  toJson: (bytes: Buffer, start: number, end: number, json: JsonWriter) => void;
  /** A quicker way to the same result. */
  decoder?: (target: DecodeTarget) => Decoder;
}

/** A schema cannot be used. */
export class SchemaError extends Error {
  override readonly name = 'SchemaError';
}

/** A schema that uses its own parts many times over can describe a vast type in few words. */
export const MAX_FIELDS = 10 * MAX_COLUMNS;

export function parseSchemaJson(text: string): unknown {
  try {
    return JSON.parse(text.trim());
  } catch (error) {
    throw new SchemaError(`it is not JSON: ${messageOf(error)}`);
  }
}

export function checkFields(fields: Field[]): Field[] {
  let count = 0;
  const visit = (siblings: Field[], depth: number): void => {
    if (siblings.length > 0 && depth > MAX_TYPE_DEPTH)
      throw new SchemaError(`it nests more than ${MAX_TYPE_DEPTH} levels deep`);
    if ((count += siblings.length) > MAX_FIELDS)
      throw new SchemaError(`it has more than ${MAX_FIELDS} fields`);
    const names = new Set<string>();
    for (const { name, type } of siblings) {
      if (names.has(name.toLowerCase()))
        throw new SchemaError(`it has two fields named "${name}", letter case aside`);
      names.add(name.toLowerCase());
      visit(childrenOf(type), depth + 1);
    }
  };
  visit(fields, 1);
  return fields;
}

/** For records that are JSON already. */
export const copyJson: WriterSchema['toJson'] = (bytes, start, end, json) =>
  json.putBytes(bytes, start, end);

const transcoded = new JsonWriter();

/** @throws BadRecord */
export function transcode({ toJson }: WriterSchema, { bytes, start, end }: Span): Span {
  transcoded.begin(end - start);
  toJson(bytes, start, end, transcoded);
  return spanOf(Buffer.from(transcoded.contents()));
}

export function decoderOf({ decoder, toJson }: WriterSchema, target: DecodeTarget): Decoder {
  return decoder?.(target) ?? transcodingDecoder(target, toJson);
}

export function transcodingDecoder(target: DecodeTarget, toJson: WriterSchema['toJson']): Decoder {
  const decode = jsonDecoder(target);
  const json = new JsonWriter();
  return (bytes, start, end) => {
    json.begin(end - start);
    toJson(bytes, start, end, json);
    decode(json.bytes, 0, json.length);
  };
}
