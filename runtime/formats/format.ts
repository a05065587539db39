/** A format is an encoding and an envelope. It says which rows a record gives, and of which table. */
import type { SourceColumn } from '../../crds/pipeline-source.ts';
import type { Field } from '../../iceberg/spec/types.ts';
import { BadRecord } from '../model/bad-record.ts';
import {
  NO_ORIGIN,
  type Origin,
  type OwnedPartition,
  type Position,
} from '../model/ledger/state.ts';
import type { StreamState } from '../model/rows.ts';
import {
  nullSlices,
  partitionKey,
  type RecordBatch,
  type TopicPartition,
} from '../model/source.ts';
import { bytesOf, type Span, spanAt } from '../model/span.ts';
import { type Encoding, NO_SHAPE, type Value, type ValuesOfSchema } from './encoding.ts';
import {
  type Change,
  type Changes,
  declare,
  type Declared,
  encodeRow,
  type Envelope,
  type JsonRecord,
  type KeyContext,
  originOfTopic,
} from './envelopes/message.ts';
import { OwnFields } from './own-fields.ts';
import { fieldsOfKey } from './record-key.ts';
import { Resends } from './resends.ts';
import type { ValueSettings } from './values/value-settings.ts';
import { jsonOf, type WriterSchema } from './transcoding.ts';

const MAX_SOURCE_TABLES = 50_000;
/** Each row of a message may be spooled with its key and headers. */
const MAX_REPEATED_BYTES = 64 * 2 ** 20;
const NO_FIELDS: Field[] = [];

/** A table at the source, in one state of its schema. Equal ones are nearly always the same object. */
export interface SourceTable extends Pick<Changes, 'origin' | 'declared'> {
  key: string[];
  /** Those that its rows are known to have. */
  fields: Field[];
  /** Its rows are the keys of tombstones. */
  isKeyOnly?: boolean;
}

export interface Message extends Omit<Changes, 'origin' | 'declared' | 'key'> {
  source: SourceTable;
  /** It is the tombstone that follows a delete, and so says nothing new. */
  followsDelete?: boolean;
  /** Its row is the first of a snapshot of its whole table. */
  startsSnapshot?: boolean;
}

/** What a partition's next record may need to know of the one before. */
interface LastChange extends Pick<Change, 'time' | 'position'>, KeyContext {
  offset: number;
  origin: Origin;
  kind: Position['lastChange'];
}

export interface FormatOptions {
  maxRecordBytes: number;
  columns: SourceColumn[];
  /** Those of `CHANGE_NAMES` that the spec mentions. */
  changeNames: string[];
  /** With an envelope. */
  values?: ValueSettings | undefined;
}

export class Format {
  readonly encoding: Encoding;
  readonly maxRecordBytes: number;
  readonly columns: SourceColumn[];
  readonly values: ValueSettings | undefined;
  readonly #envelope: Envelope | undefined;
  readonly #sources = new Map<string, SourceTable>();
  readonly #declared = new WeakMap<WriterSchema, Declared | undefined>();
  /** By partition, since a tombstone's table is that of the record before it. */
  #last = new Map<string, LastChange>();
  readonly #resends = new Resends();
  #lastSource: SourceTable | undefined;
  #reading: JsonRecord | undefined;
  #partition: { batch: RecordBatch; key: string } | undefined;

  readonly #needsPosition: boolean;
  readonly #ownFields: OwnFields;

  constructor(
    encoding: Encoding,
    envelope: Envelope | undefined,
    { maxRecordBytes, columns, changeNames, values }: FormatOptions,
  ) {
    this.columns = columns;
    this.values = values;
    this.#needsPosition = changeNames.includes('_source_position');
    this.#ownFields = new OwnFields(changeNames);
    this.encoding = encoding;
    this.#envelope = envelope;
    this.maxRecordBytes = maxRecordBytes;
  }

  /** Otherwise a record's value is its rows. */
  get hasEnvelope(): boolean {
    return this.#envelope !== undefined;
  }

  adopt(partitions: OwnedPartition[]): void {
    this.#resends.adopt(partitions);
    this.#last = new Map(
      partitions.flatMap(({ position, ...partition }) => {
        const last = position?.origin && {
          offset: position.offset - 1,
          origin: position.origin,
          kind: position.lastChange,
        };
        return last ? [[partitionKey(partition), last]] : [];
      }),
    );
  }

  lastChange(partition: TopicPartition): StreamState {
    const last = this.#last.get(partitionKey(partition));
    return {
      origin: last?.origin,
      lastChange: last?.kind,
      furthestChange: this.#resends.furthestIn(partitionKey(partition)),
    };
  }

  /** Of the last record that was read, or else its likeliest. */
  originOfFault(batch: RecordBatch): Origin {
    return this.#reading?.origin ?? this.lastChange(batch).origin ?? originOfTopic(batch.topic);
  }

  /**
   * Undefined for a record that is about no table.
   * @param keyNames the fields that a bare key may stand for; undefined if no sink takes deletes
   * @throws BadRecord
   */
  read(batch: RecordBatch, record: number, keyNames: string[] | undefined): Message | undefined {
    this.#reading = undefined;
    const value = this.valueAt(batch, record);
    if (!value) return this.#tombstone(batch, record, keyNames);
    const { schema } = value;
    const declared = schema && this.#declaredBy(schema);
    if (!this.#envelope) {
      const source = this.#sourceOf({ origin: NO_ORIGIN, declared });
      const records = this.recordsIn(batch, record, value) ?? [value];
      return { source, rows: records.map((data, index) => ({ op: 'insert', index, data })) };
    }
    const json = jsonOf(value);
    const key = this.#keyOf(batch, record);
    const partition = this.#keyOfPartition(batch);
    const offset = batch.offsets[record] ?? 0;
    this.#reading = {
      value: json,
      key,
      declared,
      topic: batch.topic,
      partition,
      offset,
      origin: undefined,
      needsPosition: this.#needsPosition || this.#resends.furthestIn(partition) !== undefined,
    };
    const changes = this.#envelope.read(this.#reading);
    if (changes === 'tombstone') return this.#tombstone(batch, record, keyNames);
    if (!changes) return undefined;
    if (changes.isUntyped) this.values?.noteUntyped();
    const { origin, time, position, snapshotMark } = changes;
    const message = changes as Changes & Message;
    message.source = this.#sourceOf(changes, false, this.#ownFields.of(changes));
    const isResent = this.#resends.isResent(partition, changes);
    if (snapshotMark) message.startsSnapshot = startsSnapshot(changes, this.#last.get(partition));
    this.#remember(batch, {
      offset,
      origin,
      kind: isResent ? 'resent' : kindOf(changes),
      time,
      position,
      declared: changes.declared,
      key: changes.key,
    });
    return isResent ? undefined : message;
  }

  /** As the encoding decodes it; undefined for a tombstone. @throws BadRecord */
  valueAt(batch: RecordBatch, record: number): Value | undefined {
    const value = spanAt(batch.bytes, batch.values, record);
    if (!value) return undefined;
    checkSize(value, this.maxRecordBytes);
    return this.encoding.readValue?.(batch, record, value) ?? value;
  }

  /** Those of a value with no envelope. Undefined if it is just one. @throws BadRecord */
  recordsIn({ keys, headers }: RecordBatch, record: number, value: Span): Span[] | undefined {
    const records = this.encoding.split?.(value);
    if (!records) return undefined;
    const shared = (keys.lengths[record] ?? 0) + (headers.lengths[record] ?? 0);
    if (shared * records.length <= MAX_REPEATED_BYTES) return records;
    const problem = `its key and headers, repeated for each of its records, are more than ${MAX_REPEATED_BYTES} bytes`;
    throw new BadRecord('TooLarge', problem);
  }

  /** Undefined unless the records have no envelope, and all that can be read have one schema. */
  sourceOfAll(batch: RecordBatch): SourceTable | undefined {
    if (this.#envelope) return undefined;
    if (this.encoding.shape === NO_SHAPE) return this.#sourceOf({ origin: NO_ORIGIN });
    let last: WriterSchema | undefined;
    let source: SourceTable | undefined;
    for (let record = 0; record < batch.count; record++) {
      try {
        const schema = this.valueAt(batch, record)?.schema;
        if (!schema || schema === last) continue;
        const next = this.#sourceOf({ origin: NO_ORIGIN, declared: this.#declaredBy(schema) });
        if (source && source !== next) return undefined;
        [last, source] = [schema, next];
      } catch (error) {
        // Decoding will refuse it.
        if (!(error instanceof BadRecord)) throw error;
      }
    }
    return source;
  }

  /** With no frames, for a bulk decoder. Any that is bad, or lacks the first one's schema, is given as null. */
  valuesOf(batch: RecordBatch): ValuesOfSchema {
    if (!this.encoding.readValue) return batch;
    const { bytes, count } = batch;
    const values = nullSlices(count);
    let schema: WriterSchema | undefined;
    for (let record = 0; record < count; record++) {
      try {
        const value = this.valueAt(batch, record);
        if (!value || value.schema !== (schema ??= value.schema)) continue;
        values.starts[record] = value.start;
        values.lengths[record] = value.end - value.start;
      } catch (error) {
        if (!(error instanceof BadRecord)) throw error;
      }
    }
    return { bytes, values, count, schema };
  }

  /** The row that a tombstone deletes, as JSON. @throws BadRecord */
  rowOfKey(batch: RecordBatch, record: number, names: string[], last?: KeyContext): Span {
    const key = this.#keyOf(batch, record);
    return (
      this.#envelope?.readKey?.(key, last) ?? encodeRow(fieldsOfKey(key && bytesOf(key), names))
    );
  }

  #keyOf(batch: RecordBatch, record: number): Span | undefined {
    const key = spanAt(batch.bytes, batch.keys, record);
    return key && (this.encoding.readKey?.(batch, record, key) ?? key);
  }

  #tombstone(batch: RecordBatch, record: number, names: string[] | undefined): Message | undefined {
    if (!names || (this.#envelope && !this.#envelope.readKey)) return undefined;
    const { origin, last, previous } = this.#passTombstone(batch, batch.offsets[record] ?? 0);
    if (previous?.kind === 'resent') return undefined;
    const followsDelete = previous?.kind === 'delete';
    if (!followsDelete) this.#resends.notePlaceless(this.#keyOfPartition(batch));
    // A table with no key has tombstones too.
    if (followsDelete && (batch.keys.lengths[record] ?? -1) < 0) return undefined;
    const data = this.rowOfKey(batch, record, names, last);
    const { time, position } = followsDelete ? previous : {};
    const source = this.#sourceOf({ origin }, true);
    return { source, rows: [{ op: 'delete', index: 0, data }], followsDelete, time, position };
  }

  /** @returns the last change, which is also `previous` if it is the record just before */
  #passTombstone(
    batch: RecordBatch,
    offset: number,
  ): { origin: Origin } & Record<'last' | 'previous', LastChange | undefined> {
    const last = this.#last.get(this.#keyOfPartition(batch));
    const origin = last?.origin ?? (this.#envelope ? originOfTopic(batch.topic) : NO_ORIGIN);
    this.#remember(batch, {
      offset,
      origin,
      kind: 'tombstone',
      declared: last?.declared,
      key: last?.key,
    });
    return { origin, last, previous: last?.offset === offset - 1 ? last : undefined };
  }

  #remember(batch: RecordBatch, change: LastChange): void {
    if (change.origin.table !== undefined) this.#last.set(this.#keyOfPartition(batch), change);
  }

  #keyOfPartition(batch: RecordBatch): string {
    if (this.#partition?.batch !== batch) this.#partition = { batch, key: partitionKey(batch) };
    return this.#partition.key;
  }

  #declaredBy(schema: WriterSchema): Declared | undefined {
    if (!this.#declared.has(schema)) {
      const fields = this.#envelope?.rowIn(schema.fields) ?? schema.fields;
      this.#declared.set(schema, fields.length > 0 ? declare(fields, []) : undefined);
    }
    return this.#declared.get(schema);
  }

  #sourceOf(
    { origin, declared, key = [] }: Pick<Changes, 'origin' | 'declared' | 'key'>,
    isKeyOnly = false,
    fields = declared?.fields ?? NO_FIELDS,
  ): SourceTable {
    const last = this.#lastSource;
    const isAsBefore =
      last?.declared === declared &&
      last?.isKeyOnly === isKeyOnly &&
      last.fields === fields &&
      isSameOrigin(last.origin, origin) &&
      isSameKey(last.key, key);
    return isAsBefore
      ? last
      : (this.#lastSource = this.#intern({ origin, declared, key, fields, isKeyOnly }));
  }

  #intern(source: SourceTable): SourceTable {
    const { origin, declared, key, fields, isKeyOnly } = source;
    const { database, schema, table } = origin;
    const digest = declared?.digest ?? JSON.stringify(fields);
    const id = [database, schema, table, digest, isKeyOnly, ...key].join('\0');
    const known = this.#sources.get(id);
    if (known) return known;
    if (this.#sources.size > MAX_SOURCE_TABLES) this.#sources.clear();
    if (declared) this.values?.noteSchema(declared, origin);
    this.#sources.set(id, source);
    return source;
  }
}

function kindOf({ rows, snapshotMark }: Changes): LastChange['kind'] {
  if (rows[0]?.op === 'delete') return 'delete';
  return snapshotMark && snapshotMark !== 'last' ? 'read' : 'other';
}

/** A table's last row is its only one, if what came before it was no read. */
function startsSnapshot({ snapshotMark, origin }: Changes, last: LastChange | undefined): boolean {
  if (snapshotMark !== 'last') return snapshotMark === 'first';
  return last?.kind !== undefined && last.kind !== 'read' && isSameOrigin(last.origin, origin);
}

function isSameOrigin(a: Origin, b: Origin): boolean {
  return a.table === b.table && a.schema === b.schema && a.database === b.database;
}

function isSameKey(a: string[], b: string[]): boolean {
  return a === b || (a.length === b.length && a.every((name, at) => name === b[at]));
}

/** @throws BadRecord */
function checkSize({ start, end }: Span, limit: number): void {
  const bytes = end - start;
  if (bytes <= limit) return;
  throw new BadRecord('TooLarge', `${bytes} bytes is more than source.maxRecordSize, ${limit}`);
}
