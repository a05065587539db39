import type { Field } from '../../iceberg/spec/types.ts';
import type { RecordBatch } from '../model/source.ts';
import type { BulkDecoder, BulkTarget, Decoder, DecodeTarget } from './decoder.ts';
import { jsonBulkDecoder } from './json/bulk/bulk-decoder.ts';
import { jsonDecoder } from './json/json-decoder.ts';

/** What a format's schemas say of its records. */
export interface RecordShape {
  fields: Field[];
  /** The records are text, so any type that the spec gives a field reads it more exactly. */
  isLoose: boolean;
}

/** How the values of a source's records are encoded. */
export interface Format {
  /** Replaced as more is learnt. Undefined until a registry has given a first schema. */
  readonly shape: RecordShape | undefined;
  /** Fetches whatever it takes to decode these records. It may be called again after a failure. */
  prepare?(batch: RecordBatch): Promise<void>;
  decoder(target: DecodeTarget): Decoder;
  bulkDecoder?(target: BulkTarget): BulkDecoder | undefined;
  close?(): Promise<void>;
}

export const NO_SHAPE: RecordShape = { fields: [], isLoose: true };

export const JSON_FORMAT: Format = {
  shape: NO_SHAPE,
  decoder: jsonDecoder,
  bulkDecoder: jsonBulkDecoder,
};
