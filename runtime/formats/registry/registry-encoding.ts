import { createHash } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import type { Field } from '../../../iceberg/spec/types.ts';
import type { ServiceAccess } from '../../config/service.ts';
import { BadRecord } from '../../model/bad-record.ts';
import type { RecordBatch } from '../../model/source.ts';
import { type Span, spanAt } from '../../model/span.ts';
import { compileAvro, resolveAvro, type SchemaText } from '../avro/schema.ts';
import type { Encoding, RecordShape, Value } from '../encoding.ts';
import { compileJsonSchema } from '../json/json-schema.ts';
import { mergeFields } from '../shapes.ts';
import { SchemaError, transcode, type WriterSchema } from '../transcoding.ts';
import { type RegisteredSchema, RegistryClient } from './client.ts';
import { Frame, type Part } from './framing.ts';

const SCHEMA_TYPES = { avro: 'AVRO', protobuf: 'PROTOBUF', 'json-schema': 'JSON' };
const SUBJECT_SUFFIXES = { keys: 'key', values: 'value' };
const MAX_SCHEMAS = 10_000;
/** A registry's replicas may learn of a schema a little after its first records are sent. */
const REFUSAL_LIFETIME_MS = 10_000;

type Name = keyof typeof SCHEMA_TYPES;

/** What a frame means in one topic, since each of a registry's contexts has its own ids: a schema, or why that cannot be used. */
type LookUp = WriterSchema | string;

/** Records that each name their schema. Its shape is all the fields of the values' schemas met so far. */
export class RegistryEncoding implements Encoding {
  shape: RecordShape | undefined;
  readonly #name: Name;
  readonly #client: RegistryClient;
  readonly #frame: Frame;
  readonly #hasEnvelope: boolean;
  /** By their digests, so that topics share them. */
  readonly #schemas = byPart<string, WriterSchema>();
  /** By topic. */
  readonly #lookUps = byPart<string, Map<Frame['key'], LookUp>>();
  readonly #ids = new Set<Frame['id']>();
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
    for (let record = 0; (record = this.#nextUnknown(batch, record)) < batch.count; record++) {
      const known = this.#lookUps.values.get(batch.topic);
      if (this.#isUnknown(batch, 'values', record)) await this.#learn(batch, 'values', topic);
      // A later version has come, so the earlier records' schemas are resolved again.
      if (known && known !== this.#lookUps.values.get(batch.topic))
        return this.prepare(batch, topic);
      if (this.#hasUnknownKey(batch, record)) await this.#learn(batch, 'keys', topic);
    }
  }

  readValue(batch: RecordBatch, record: number, value: Span): Value {
    this.#frame.read(batch, 'values', record, value);
    const { bytes, end } = value;
    return { bytes, start: this.#frame.bodyAt, end, schema: this.#schemaOf(batch, 'values') };
  }

  readKey(batch: RecordBatch, record: number, key: Span): Span {
    if (!this.#frame.read(batch, 'keys', record, key)) return key;
    const { bytes, end } = key;
    return transcode(this.#schemaOf(batch, 'keys'), { bytes, start: this.#frame.bodyAt, end });
  }

  close(): Promise<void> {
    return this.#client.close();
  }

  /** Of the frame that was just read. @throws BadRecord */
  #schemaOf({ topic }: RecordBatch, part: Part): WriterSchema {
    const lookUp = this.#lookUp(topic, part);
    if (typeof lookUp === 'object') return lookUp;
    const { id } = this.#frame;
    throw new BadRecord(
      'UnknownSchema',
      `schema ${id}${lookUp === undefined ? ' is no longer held' : `: ${lookUp}`}`,
    );
  }

  #lookUp(topic: string, part: Part): LookUp | undefined {
    const lookUps = part === 'values' ? this.#lookUps.values : this.#lookUps.keys;
    return lookUps.get(topic)?.get(this.#frame.key);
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

  #nextUnknown(batch: RecordBatch, from: number): number {
    let record = from;
    while (
      record < batch.count &&
      !this.#isUnknown(batch, 'values', record) &&
      !this.#hasUnknownKey(batch, record)
    )
      record++;
    return record;
  }

  #hasUnknownKey(batch: RecordBatch, record: number): boolean {
    const isRead = this.#hasEnvelope || (batch.values.lengths[record] ?? -1) < 0;
    return isRead && this.#isUnknown(batch, 'keys', record);
  }

  /** False for a null, and for what decoding will refuse. */
  #isUnknown(batch: RecordBatch, part: Part, record: number): boolean {
    try {
      const sent = spanAt(batch.bytes, part === 'values' ? batch.values : batch.keys, record);
      if (!sent || !this.#frame.read(batch, part, record, sent)) return false;
      return this.#lookUp(batch.topic, part) === undefined;
    } catch {
      return false;
    }
  }

  /** Of the frame that was just read. */
  async #learn(batch: RecordBatch, part: Part, topic: string): Promise<void> {
    const { key, id, place } = this.#frame;
    let lookUp: LookUp;
    try {
      const subject = `${topic}-${SUBJECT_SUFFIXES[part]}`;
      const registered = await this.#client.schema(id, subject);
      const isResolved = this.#name === 'avro' && part === 'values' && !this.#hasEnvelope;
      const latest = isResolved
        ? await this.#latestOf(batch.topic, registered.subject ?? subject, id)
        : undefined;
      lookUp = await this.#hold(registered, part, { id, place }, latest);
    } catch (error) {
      // A RangeError is a schema that nests deeper than the stack.
      if (!(error instanceof SchemaError || error instanceof RangeError)) throw error;
      lookUp = error.message;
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
    if (this.#latest.has(topic) && this.#ids.has(id)) return this.#latest.get(topic);
    const latest = await this.#client.latest(subject);
    if (latest?.text !== this.#latest.get(topic)?.text) this.#lookUps.values.delete(topic);
    this.#latest.set(topic, latest);
    return latest;
  }

  /** @param latest the version whose aliases and defaults apply */
  async #hold(
    registered: RegisteredSchema,
    part: Part,
    { id, place }: Pick<Frame, 'id' | 'place'>,
    latest?: RegisteredSchema,
  ): Promise<WriterSchema> {
    const resolved = latest && resolveAvro(textOf(registered), textOf(latest));
    const digest = `${id}/${place.join()}/${digestOf(resolved ? [registered, latest] : [registered])}`;
    this.#ids.add(id);
    const known = this.#schemas[part].get(digest);
    if (known) return known;
    const schema = resolved ?? (await this.#compile(registered, place, part === 'keys'));
    this.#schemas[part].set(digest, schema);
    // GUIDs have no order, so the last to be met counts as the newest.
    if (part === 'values') this.#widenShape(typeof id === 'number' ? id : undefined, schema.fields);
    return schema;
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

function forgetRefusals(lookUps: Map<Frame['key'], LookUp>): void {
  for (const [key, lookUp] of lookUps) if (typeof lookUp === 'string') lookUps.delete(key);
}

function byPart<Key, Value>(): Record<Part, Map<Key, Value>> {
  return { keys: new Map(), values: new Map() };
}

function textOf({ text, references }: RegisteredSchema): SchemaText {
  return { text, references: [...references.values()] };
}

function digestOf(schemas: RegisteredSchema[]): string {
  const contents = JSON.stringify(
    schemas.map(({ text, type, references }) => [text, type, ...references]),
  );
  return createHash('sha256').update(contents).digest('base64');
}
