import { isDeepStrictEqual } from 'node:util';
import type { Field } from '../../../iceberg/spec/types.ts';
import type { ServiceAccess } from '../../config/service.ts';
import { BadRecord } from '../../model/bad-record.ts';
import type { RecordBatch } from '../../model/source.ts';
import type { Span } from '../../model/span.ts';
import { compileAvro } from '../avro/schema.ts';
import type { Decoder, DecodeTarget } from '../decoder.ts';
import type { Encoding, RecordShape } from '../encoding.ts';
import { compileJsonSchema } from '../json/json-schema.ts';
import { mergeFields } from '../shapes.ts';
import { decoderOf, SchemaError, transcode, type WriterSchema } from '../transcoding.ts';
import { type RegisteredSchema, RegistryClient } from './client.ts';
import { Frame } from './framing.ts';

const SCHEMA_TYPES = { avro: 'AVRO', protobuf: 'PROTOBUF', 'json-schema': 'JSON' };
const MAX_SCHEMAS = 10_000;
/** A registry's replicas may learn of a schema a little after its first records are sent. */
const REFUSAL_LIFETIME_MS = 10_000;

type Name = keyof typeof SCHEMA_TYPES;

/** Records that each name their schema. Its shape is all the fields of the values' schemas met so far. */
export class RegistryEncoding implements Encoding {
  shape: RecordShape | undefined;
  readonly #name: Name;
  readonly #client: RegistryClient;
  readonly #frame: Frame;
  readonly #hasEnvelope: boolean;
  /** Each that cannot be used has the reason. */
  readonly #schemas = {
    values: new Map<Frame['key'], WriterSchema | string>(),
    keys: new Map<Frame['key'], WriterSchema | string>(),
  };
  #refusalsSince = 0;
  #newestId = -1;

  constructor(name: Name, access: ServiceAccess, hasEnvelope: boolean) {
    this.#name = name;
    this.#client = new RegistryClient(access);
    this.#frame = new Frame(name === 'protobuf');
    this.#hasEnvelope = hasEnvelope;
  }

  async prepare(batch: RecordBatch): Promise<void> {
    this.#forgetOld();
    for (let record = 0; record < batch.count; record++) {
      const value = this.#unknownAt(batch, 'values', record);
      if (value) await this.#learn(value, 'values');
      const isKeyRead = this.#hasEnvelope || (batch.values.lengths[record] ?? -1) < 0;
      const key = isKeyRead && this.#unknownAt(batch, 'keys', record);
      if (key) await this.#learn(key, 'keys');
    }
  }

  schemaOf({ bytes, start, end }: Span): WriterSchema {
    return this.#find('values', bytes, start, end);
  }

  readKey(key: Span): Span {
    const { bytes, start, end } = key;
    const isFramed = end > start && bytes[start] === 0;
    return isFramed ? transcode(this.#find('keys', bytes, start, end), key) : key;
  }

  decoder(target: DecodeTarget): Decoder {
    const decoders = new WeakMap<WriterSchema, Decoder>();
    return (bytes, start, end) => {
      const schema = this.#find('values', bytes, start, end);
      let decode = decoders.get(schema);
      if (!decode) decoders.set(schema, (decode = decoderOf(schema, target)));
      decode(bytes, start, end);
    };
  }

  close(): Promise<void> {
    return this.#client.close();
  }

  #find(part: 'keys' | 'values', bytes: Buffer, start: number, end: number): WriterSchema {
    const { key, id } = this.#frame.read(bytes, start, end);
    const schema = this.#schemas[part].get(key) ?? '';
    if (typeof schema !== 'string') return schema;
    throw new BadRecord('UnknownSchema', `schema ${id}: ${schema}`);
  }

  #forgetOld(): void {
    const isDue = performance.now() - this.#refusalsSince > REFUSAL_LIFETIME_MS;
    if (isDue) this.#refusalsSince = performance.now();
    for (const schemas of Object.values(this.#schemas)) {
      if (schemas.size > MAX_SCHEMAS) schemas.clear();
      for (const [key, schema] of isDue ? schemas : [])
        if (typeof schema === 'string') schemas.delete(key);
    }
  }

  /** Undefined too for a null, and for what decoding will refuse. */
  #unknownAt(batch: RecordBatch, part: 'keys' | 'values', record: number): Frame | undefined {
    const [start = 0, length = -1] = [batch[part].starts[record], batch[part].lengths[record]];
    try {
      const frame =
        length > 0 &&
        batch.bytes[start] === 0 &&
        this.#frame.read(batch.bytes, start, start + length);
      return frame && !this.#schemas[part].has(frame.key) ? frame : undefined;
    } catch {
      return undefined;
    }
  }

  async #learn({ key, id, place }: Frame, part: 'keys' | 'values'): Promise<void> {
    try {
      const schema = await this.#compile(await this.#client.schema(id), place, part === 'keys');
      this.#schemas[part].set(key, this.#framed(schema));
      if (part === 'values') this.#widenShape(id, schema.fields);
    } catch (error) {
      // A RangeError is a schema that nests deeper than the stack.
      if (!(error instanceof SchemaError || error instanceof RangeError)) throw error;
      this.#schemas[part].set(key, error.message);
    }
  }

  /** For records with their headers. */
  #framed(schema: WriterSchema): WriterSchema {
    const bodyOf = (bytes: Buffer, start: number, end: number): number =>
      this.#frame.read(bytes, start, end).bodyAt;
    return {
      fields: schema.fields,
      toJson: (bytes, start, end, json) =>
        schema.toJson(bytes, bodyOf(bytes, start, end), end, json),
      decoder(target) {
        const decode = decoderOf(schema, target);
        return (bytes, start, end) => decode(bytes, bodyOf(bytes, start, end), end);
      },
    };
  }

  async #compile(
    { text, type, references }: RegisteredSchema,
    place: number[],
    isKey: boolean,
  ): Promise<WriterSchema> {
    if (type !== undefined && type !== SCHEMA_TYPES[this.#name]) {
      throw new SchemaError(`it is of type ${type}, and source.format is ${this.#name}`);
    }
    switch (this.#name) {
      case 'avro':
        return compileAvro(text, [...references.values()], {
          isFromConnect: this.#hasEnvelope,
          isKey,
        });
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
