/** Decodes values into one target's columns, each by the schema that it was written with. */
import { bulkDecoder } from './bulk/bulk-decoder.ts';
import type { BulkDecoder, Decoder, DecodeTarget } from './decoder.ts';
import type { Value } from './encoding.ts';
import { jsonDecoder } from './json/json-decoder.ts';
import { conversionFor, transcodingDecoder, type WriterSchema } from './transcoding.ts';

const NO_SCHEMA = {};

export class ValueDecoder {
  readonly #target: DecodeTarget;
  readonly #bulkTarget: DecodeTarget | undefined;
  readonly #decoders = new WeakMap<object, Decoder>();
  readonly #bulkDecoders = new WeakMap<object, BulkDecoder | undefined>();

  /** @param bulkTarget for the values that may be decoded in bulk, if any may */
  constructor(target: DecodeTarget, bulkTarget: DecodeTarget | undefined) {
    this.#target = target;
    this.#bulkTarget = bulkTarget;
  }

  /** @throws BadRecord, perhaps after adding to some columns */
  decode({ bytes, start, end, schema }: Value): void {
    let decode = this.#decoders.get(schema ?? NO_SCHEMA);
    if (!decode) {
      decode = schema ? transcodingDecoder(schema, this.#target) : jsonDecoder(this.#target);
      this.#decoders.set(schema ?? NO_SCHEMA, decode);
    }
    decode(bytes, start, end);
  }

  bulkDecoderOf(schema: WriterSchema | undefined): BulkDecoder | undefined {
    const [key, target] = [schema ?? NO_SCHEMA, this.#bulkTarget];
    if (target && !this.#bulkDecoders.has(key))
      this.#bulkDecoders.set(key, bulkDecoderOf(schema, target));
    return this.#bulkDecoders.get(key);
  }
}

function bulkDecoderOf(
  schema: WriterSchema | undefined,
  target: DecodeTarget,
): BulkDecoder | undefined {
  if (schema?.nodeFor) return bulkDecoder(target, schema.nodeFor(target));
  return schema && conversionFor(schema.fields, target) ? undefined : bulkDecoder(target);
}
