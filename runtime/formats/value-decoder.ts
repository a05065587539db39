/** Decodes values into one target's columns, each by the schema that it was written with. */
import { BadRecord } from '../model/bad-record.ts';
import type { Values } from '../model/source.ts';
import type { BulkDecoder, Decoder, DecodeTarget } from './decoder.ts';
import type { Value } from './encoding.ts';
import { jsonBulkDecoder } from './json/bulk/bulk-decoder.ts';
import { jsonDecoder } from './json/json-decoder.ts';
import { conversionFor, copyJson, decoderOf, type WriterSchema } from './transcoding.ts';

/** What a run may add to the columns. A larger record goes alone, so that its size is seen. */
const RUN_BYTES = 128 * 1024;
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
      decode = schema ? decoderOf(schema, this.#target) : jsonDecoder(this.#target);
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
  const isJson = !schema || (schema.toJson === copyJson && !conversionFor(schema.fields, target));
  return isJson ? jsonBulkDecoder(target) : inRuns(decoderOf(schema, target), target);
}

/** It spares the caller the work that it does for each record that goes alone. */
function inRuns(decode: Decoder, { fields, unused }: DecodeTarget): BulkDecoder {
  const columns = fields.flatMap(({ layout }) => layout.columns);

  /** Returns how many bytes it added; Infinity if it added none, and is to go alone. */
  function add({ bytes, values }: Values, at: number, maxBytes: number): number {
    const start = values.starts[at] ?? 0;
    const length = values.lengths[at] ?? -1;
    if (length < 0 || length > maxBytes) return Infinity;
    let added = 0;
    try {
      decode(bytes, start, start + length);
      for (const column of columns) added += column.pendingBytes;
    } catch (error) {
      if (!(error instanceof BadRecord)) throw error;
      added = Infinity;
    }
    if (added > RUN_BYTES) {
      for (const column of columns) column.revert();
      unused?.revert();
      return Infinity;
    }
    for (const column of columns) column.keep();
    unused?.keep();
    return added;
  }

  /** Returns where the run ends. */
  function addRun(batch: Values, from: number, maxBytes: number): number {
    let at = from;
    for (let size = 0; at < batch.count && size < RUN_BYTES; at++)
      if ((size += add(batch, at, maxBytes)) === Infinity) break;
    return at;
  }

  return function* (batch, maxRecordBytes) {
    for (let from = 0; from < batch.count;) {
      const to = addRun(batch, from, Math.min(maxRecordBytes, RUN_BYTES));
      yield to - from;
      from = Math.max(to, from + 1);
    }
  };
}
