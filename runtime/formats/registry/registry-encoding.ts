import { createHash } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import type { Field } from '../../../iceberg/spec/types.ts';
import type { ServiceAccess } from '../../config/service.ts';
import { BadRecord } from '../../model/bad-record.ts';
import type { RecordBatch } from '../../model/source.ts';
import { copyOf, type Span, spanAt } from '../../model/span.ts';
import { compileAvro, resolveAvro, type SchemaText } from '../avro/schema.ts';
import type { Decoder, DecodeTarget } from '../decoder.ts';
import type { Encoding, RecordShape } from '../encoding.ts';
import { compileJsonSchema } from '../json/json-schema.ts';
import { mergeFields } from '../shapes.ts';
import { decoderOf, SchemaError, transcode, type WriterSchema } from '../transcoding.ts';
import { type RegisteredSchema, RegistryClient } from './client.ts';
import { BY_ID, Frame, type Part } from './framing.ts';

const SCHEMA_TYPES = { avro: 'AVRO', protobuf: 'PROTOBUF', 'json-schema': 'JSON' };
const SUBJECT_SUFFIXES = { keys: 'key', values: 'value' };
const MAX_SCHEMAS = 10_000;
/** A registry's replicas may learn of a schema a little after its first records are sent. */
const REFUSAL_LIFETIME_MS = 10_000;

type Name = keyof typeof SCHEMA_TYPES;

/** What an id means in one topic. */
interface LookUp {
  /** Why the schema cannot be used, if it cannot. */
  refusal?: string;
  /** Each of a registry's contexts has its own ids. If another topic took this one first, this stands for it. */
  alias?: Buffer;
}

/** Records that each name their schema. Its shape is all the fields of the values' schemas met so far. */
export class RegistryEncoding implements Encoding {
  shape: RecordShape | undefined;
  readonly #name: Name;
  readonly #client: RegistryClient;
  readonly #frame: Frame;
  readonly #hasEnvelope: boolean;
  readonly #schemas = byPart<Frame['key'], WriterSchema>();
  /** By topic. */
  readonly #lookUps = byPart<string, Map<Frame['key'], LookUp>>();
  /** Of the first schema that each id was found to name. */
  readonly #digests = new Map<Frame['id'], Buffer>();
  /** By topic, the latest version of its values' subject. */
  readonly #latest = new Map<string, RegisteredSchema | undefined>();
  #refusalsSince = 0;
  #newestId = -1;

  constructor(name: Name, access: ServiceAccess, hasEnvelope: boolean) {
    this.#name = name;
    this.#client = new RegistryClient(access);
    this.#frame = new Frame(name === 'protobuf');
    this.#hasEnvelope = hasEnvelope;
  }

  async prepare(batch: RecordBatch, topic = batch.topic): Promise<void> {
    this.#forgetOld();
    for (let record = 0; record < batch.count; record++) {
      const value = this.#unknownAt(batch, 'values', record);
      const known = value && this.#lookUps.values.get(batch.topic);
      if (value) await this.#learn(batch, 'values', value, topic);
      // A later version has come, so the earlier records' schemas are resolved again.
      if (known && known !== this.#lookUps.values.get(batch.topic))
        return this.prepare(batch, topic);
      const isKeyRead = this.#hasEnvelope || (batch.values.lengths[record] ?? -1) < 0;
      const key = isKeyRead && this.#unknownAt(batch, 'keys', record);
      if (key) await this.#learn(batch, 'keys', key, topic);
    }
  }

  readValue(batch: RecordBatch, record: number, value: Span): Span {
    return this.#resolve(batch, 'values', this.#framedAt(batch, 'values', record, value) ?? value);
  }

  readKey(batch: RecordBatch, record: number, key: Span): Span {
    const framed = this.#framedAt(batch, 'keys', record, key);
    if (!framed) return key;
    const span = this.#resolve(batch, 'keys', framed);
    return transcode(this.#find('keys', span.bytes, span.start, span.end), span);
  }

  schemaOf({ bytes, start, end }: Span): WriterSchema {
    return this.#find('values', bytes, start, end);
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

  /** Undefined for a key that names no schema. */
  #framedAt(batch: RecordBatch, part: Part, record: number, span: Span): Span | undefined {
    const header = this.#frame.readHeader(batch, part, record);
    if (header) return copyOf(header, span);
    return isFramed(part, span) ? span : undefined;
  }

  /** Gives a span whose frame is enough to find its schema, whatever its topic. */
  #resolve({ topic }: RecordBatch, part: Part, span: Span): Span {
    const frame = this.#frame.read(span.bytes, span.start, span.end);
    const lookUp = this.#lookUps[part].get(topic)?.get(frame.key);
    if (lookUp?.refusal !== undefined)
      throw new BadRecord('UnknownSchema', `schema ${frame.id}: ${lookUp.refusal}`);
    return lookUp?.alias ? frame.withGuid(lookUp.alias, span) : span;
  }

  #find(part: Part, bytes: Buffer, start: number, end: number): WriterSchema {
    const { key, id } = this.#frame.read(bytes, start, end);
    const schema = this.#schemas[part].get(key);
    if (schema) return schema;
    throw new BadRecord('UnknownSchema', `schema ${id} is no longer held`);
  }

  #forgetOld(): void {
    if (performance.now() - this.#refusalsSince <= REFUSAL_LIFETIME_MS) return;
    this.#refusalsSince = performance.now();
    for (const part of ['keys', 'values'] as const) {
      for (const lookUps of this.#lookUps[part].values()) forgetRefusals(lookUps);
      if (this.#schemas[part].size <= MAX_SCHEMAS) continue;
      this.#schemas[part].clear();
      this.#lookUps[part].clear();
    }
  }

  /** Undefined too for a null, and for what decoding will refuse. */
  #unknownAt(batch: RecordBatch, part: Part, record: number): Span | undefined {
    try {
      const sent = spanAt(batch.bytes, batch[part], record);
      if (!sent) return undefined;
      if (!this.#frame.readHeader(batch, part, record)) {
        if (!isFramed(part, sent)) return undefined;
        this.#frame.read(sent.bytes, sent.start, sent.end);
      }
      const isKnown = this.#lookUps[part].get(batch.topic)?.has(this.#frame.key);
      return isKnown ? undefined : this.#framedAt(batch, part, record, sent);
    } catch {
      return undefined;
    }
  }

  async #learn(batch: RecordBatch, part: Part, span: Span, topic: string): Promise<void> {
    const { key, id } = this.#frame.read(span.bytes, span.start, span.end);
    let lookUp: LookUp;
    try {
      const subject = `${topic}-${SUBJECT_SUFFIXES[part]}`;
      const registered = await this.#client.schema(id, subject);
      const isResolved = this.#name === 'avro' && part === 'values' && !this.#hasEnvelope;
      const latest = isResolved
        ? await this.#latestOf(batch.topic, registered.subject ?? subject, id)
        : undefined;
      lookUp = await this.#hold(registered, part, span, latest);
    } catch (error) {
      // A RangeError is a schema that nests deeper than the stack.
      if (!(error instanceof SchemaError || error instanceof RangeError)) throw error;
      lookUp = { refusal: error.message };
    }
    const lookUps = this.#lookUps[part].get(batch.topic) ?? new Map<Frame['key'], LookUp>();
    this.#lookUps[part].set(batch.topic, lookUps.set(key, lookUp));
  }

  /** It is asked for again when an id is new, which may be that of a later version. */
  async #latestOf(
    topic: string,
    subject: string,
    id: Frame['id'],
  ): Promise<RegisteredSchema | undefined> {
    if (this.#latest.has(topic) && this.#digests.has(id)) return this.#latest.get(topic);
    const latest = await this.#client.latest(subject);
    if (latest?.text !== this.#latest.get(topic)?.text) this.#lookUps.values.delete(topic);
    this.#latest.set(topic, latest);
    return latest;
  }

  /** @param latest the version whose aliases and defaults apply */
  async #hold(
    registered: RegisteredSchema,
    part: Part,
    span: Span,
    latest?: RegisteredSchema,
  ): Promise<LookUp> {
    const frame = this.#frame.read(span.bytes, span.start, span.end);
    const { id, place } = frame;
    const resolved = latest && resolveAvro(textOf(registered), textOf(latest));
    const digest = digestOf(resolved ? [registered, latest] : [registered]);
    if (!this.#digests.has(id)) this.#digests.set(id, digest);
    const alias = this.#digests.get(id)?.equals(digest) ? undefined : digest;
    const { bytes, start, end } = alias ? frame.withGuid(alias, span) : span;
    const { key } = frame.read(bytes, start, end);
    if (!this.#schemas[part].has(key)) {
      const schema = resolved ?? (await this.#compile(registered, place, part === 'keys'));
      this.#schemas[part].set(key, this.#framed(schema));
      // GUIDs have no order, so the last to be met counts as the newest.
      if (part === 'values')
        this.#widenShape(typeof id === 'number' ? id : undefined, schema.fields);
    }
    return { alias };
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
    place: readonly number[],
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
        return (await import('../protobuf/schema.ts')).compileProtobuf(text, references, place);
    }
  }

  #widenShape(id: number | undefined, more: Field[]): void {
    const known = this.shape?.fields ?? [];
    const merged = mergeFields(known, more);
    const fields = id === undefined || id > this.#newestId ? merged : mergeFields(merged, known);
    this.#newestId = Math.max(this.#newestId, id ?? -1);
    const shape = { fields, isLoose: this.#name === 'json-schema' };
    if (!isDeepStrictEqual(shape, this.shape)) this.shape = shape;
  }
}

function isFramed(part: Part, { bytes, start, end }: Span): boolean {
  return part === 'values' || (end > start && bytes[start] === BY_ID);
}

function forgetRefusals(lookUps: Map<Frame['key'], LookUp>): void {
  for (const [key, { refusal }] of lookUps) if (refusal !== undefined) lookUps.delete(key);
}

function byPart<Key, Value>(): Record<Part, Map<Key, Value>> {
  return { keys: new Map(), values: new Map() };
}

function textOf({ text, references }: RegisteredSchema): SchemaText {
  return { text, references: [...references.values()] };
}

/** As long as a GUID. */
function digestOf(schemas: RegisteredSchema[]): Buffer {
  const contents = JSON.stringify(
    schemas.map(({ text, type, references }) => [text, type, ...references]),
  );
  return createHash('sha256').update(contents).digest().subarray(0, 16);
}
