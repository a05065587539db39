import { isDeepStrictEqual } from 'node:util';
import type { Field } from '../../../iceberg/spec/types.ts';
import type { ServiceAccess } from '../../config/service.ts';
import type { RecordBatch } from '../../model/source.ts';
import { compileAvro } from '../avro/schema.ts';
import { BadRecord } from '../../model/bad-record.ts';
import type { Decoder, DecodeTarget } from '../decoder.ts';
import type { Format, RecordShape } from '../encoding.ts';
import { compileJsonSchema } from '../json/json-schema.ts';
import { mergeFields } from '../shapes.ts';
import { decoderOf, SchemaError, type WriterSchema } from '../transcoding.ts';
import { type RegisteredSchema, RegistryClient } from './client.ts';
import { Frame } from './framing.ts';

const SCHEMA_TYPES = { avro: 'AVRO', protobuf: 'PROTOBUF', 'json-schema': 'JSON' };
const MAX_SCHEMAS = 10_000;
/** A registry's replicas may learn of a schema a little after its first records are sent. */
const REFUSAL_LIFETIME_MS = 10_000;

export type RegistryFormatName = keyof typeof SCHEMA_TYPES;

/** Records that each name their schema. Its shape is all the fields of the schemas met so far. */
export class RegistryFormat implements Format {
  shape: RecordShape | undefined;
  readonly #name: RegistryFormatName;
  readonly #client: RegistryClient;
  readonly #frame: Frame;
  readonly #schemas = new Map<Frame['key'], WriterSchema>();
  readonly #refusals = new Map<Frame['key'], string>();
  #refusalsSince = 0;
  #newestId = -1;

  constructor(name: RegistryFormatName, access: ServiceAccess) {
    this.#name = name;
    this.#client = new RegistryClient(access);
    this.#frame = new Frame(name === 'protobuf');
  }

  async prepare({ bytes, count, values }: RecordBatch): Promise<void> {
    if (this.#schemas.size > MAX_SCHEMAS) this.#schemas.clear();
    if (performance.now() - this.#refusalsSince > REFUSAL_LIFETIME_MS) {
      this.#refusals.clear();
      this.#refusalsSince = performance.now();
    }
    for (let index = 0; index < count; index++) {
      const frame = this.#frameAt(bytes, values.starts[index] ?? 0, values.lengths[index] ?? -1);
      if (frame && !this.#schemas.has(frame.key) && !this.#refusals.has(frame.key))
        await this.#learn(frame);
    }
  }

  decoder(target: DecodeTarget): Decoder {
    const decoders = new WeakMap<WriterSchema, Decoder>();
    return (bytes, start, end) => {
      const { key, id, bodyAt } = this.#frame.read(bytes, start, end);
      const schema = this.#schemas.get(key);
      if (!schema)
        throw new BadRecord('UnknownSchema', `schema ${id}: ${this.#refusals.get(key) ?? ''}`);
      let decode = decoders.get(schema);
      if (!decode) decoders.set(schema, (decode = decoderOf(schema, target)));
      decode(bytes, bodyAt, end);
    };
  }

  close(): Promise<void> {
    return this.#client.close();
  }

  /** Undefined for a tombstone, and for a record that decoding will refuse. */
  #frameAt(bytes: Buffer, start: number, length: number): Frame | undefined {
    try {
      return length < 0 ? undefined : this.#frame.read(bytes, start, start + length);
    } catch {
      return undefined;
    }
  }

  async #learn({ key, id, place }: Frame): Promise<void> {
    try {
      const schema = await this.#compile(await this.#client.schema(id), place);
      this.#schemas.set(key, schema);
      this.#widenShape(id, schema.fields);
    } catch (error) {
      // A RangeError is a schema that nests deeper than the stack.
      if (!(error instanceof SchemaError || error instanceof RangeError)) throw error;
      this.#refusals.set(key, error.message);
    }
  }

  async #compile(
    { text, type, references }: RegisteredSchema,
    place: number[],
  ): Promise<WriterSchema> {
    if (type !== undefined && type !== SCHEMA_TYPES[this.#name]) {
      throw new SchemaError(`it is of type ${type}, and source.format is ${this.#name}`);
    }
    switch (this.#name) {
      case 'avro':
        return compileAvro(text, [...references.values()]);
      case 'json-schema':
        return compileJsonSchema(text, references);
      case 'protobuf':
        return (await import('../protobuf/schema.ts')).compileProtobuf(
          text,
          [...references.values()],
          place,
        );
    }
  }

  #widenShape(id: number, more: Field[]): void {
    const known = this.shape?.fields ?? [];
    const fields =
      id > this.#newestId ? mergeFields(known, more) : mergeFields(mergeFields(known, more), known);
    this.#newestId = Math.max(this.#newestId, id);
    const shape = { fields, isLoose: this.#name === 'json-schema' };
    if (!isDeepStrictEqual(shape, this.shape)) this.shape = shape;
  }
}
