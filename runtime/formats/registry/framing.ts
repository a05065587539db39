/**
 * How Confluent's serializers name a record's schema: a zero and its id, or a one and its GUID, and
 * then, for Protobuf, a message's place. That comes before the record, or in a Kafka header.
 */
import { BadRecord } from '../../model/bad-record.ts';
import type { RecordBatch } from '../../model/source.ts';
import { copyOf, type Span, spanOf } from '../../model/span.ts';
import { AvroReader } from '../avro/reader.ts';

export type Part = 'keys' | 'values';

export const BY_ID = 0;
const BY_GUID = 1;
const GUID_MAGIC = spanOf(Buffer.of(BY_GUID));
const ID_BYTES = 4;
const GUID_BYTES = 16;
const MAX_NESTING = 32;
const FIRST_MESSAGE = [0] as const;
const HEADERS = { keys: Buffer.from('__key_schema_id'), values: Buffer.from('__value_schema_id') };

export class Frame {
  /** A GUID is in hexadecimal. */
  id: number | string = 0;
  place: readonly number[] = FIRST_MESSAGE;
  /** Where the record itself begins. */
  bodyAt = 0;
  #placeAt = 0;
  readonly #hasPlace: boolean;
  /** The place, and the lengths in Kafka's headers, are in Avro's kind of numbers. */
  readonly #places = new AvroReader();
  readonly #headers = new AvroReader();

  constructor(hasPlace: boolean) {
    this.#hasPlace = hasPlace;
  }

  /** Names the schema, and the message in it. */
  get key(): number | string {
    return this.place === FIRST_MESSAGE ? this.id : `${this.id}/${this.place.join()}`;
  }

  /** @throws BadRecord */
  read(bytes: Buffer, start: number, end: number): this {
    const magic = bytes[start];
    this.bodyAt = this.#placeAt = start + 1 + (magic === BY_GUID ? GUID_BYTES : ID_BYTES);
    if (this.bodyAt > end || (magic !== BY_ID && magic !== BY_GUID)) throw unframed();
    this.id =
      magic === BY_ID
        ? bytes.readUInt32BE(start + 1)
        : bytes.toString('hex', start + 1, this.bodyAt);
    if (this.#hasPlace) this.#readPlace(bytes, end);
    return this;
  }

  /** The record that was just read, under another name for its schema. */
  withGuid(guid: Buffer, { bytes, end }: Span): Span {
    return copyOf(GUID_MAGIC, spanOf(guid), { bytes, start: this.#placeAt, end });
  }

  /** Reads the frame in a record's Kafka header, and gives where that is, if it has one. @throws BadRecord */
  readHeader(batch: RecordBatch, part: Part, record: number): Span | undefined {
    const header = this.#lastHeader(batch, record, HEADERS[part]);
    if (!header) return undefined;
    try {
      header.end = this.read(header.bytes, header.start, header.end).bodyAt;
      return header;
    } catch {
      throw new BadRecord('Malformed', `its header ${String(HEADERS[part])} names no schema`);
    }
  }

  /** It runs for every record, so it makes nothing of the other headers. */
  #lastHeader({ bytes, headers }: RecordBatch, record: number, name: Buffer): Span | undefined {
    const length = headers.lengths[record] ?? -1;
    if (length <= name.length) return undefined;
    const start = headers.starts[record] ?? 0;
    const reader = this.#headers.reset(bytes, start, start + length);
    let found: Span | undefined;
    try {
      for (let left = reader.int(); left > 0; left--) {
        const at = reader.skip(reader.int());
        const isIt = reader.position - at === name.length && isAt(name, bytes, at);
        const size = reader.int();
        const value = reader.skip(Math.max(size, 0));
        if (isIt) found = size < 0 ? undefined : { bytes, start: value, end: reader.position };
      }
    } catch {
      // The record may still name its schema itself.
    }
    return found;
  }

  #readPlace(bytes: Buffer, end: number): void {
    if (this.bodyAt < end && bytes[this.bodyAt] === 0) {
      this.place = FIRST_MESSAGE;
      this.bodyAt++;
      return;
    }
    try {
      const numbers = this.#places.reset(bytes, this.bodyAt, end);
      const count = numbers.int();
      if (count < 0 || count > MAX_NESTING) throw unframed();
      this.place = count === 0 ? FIRST_MESSAGE : Array.from({ length: count }, () => numbers.int());
      this.bodyAt = numbers.position;
    } catch {
      throw unframed();
    }
  }
}

function isAt(name: Buffer, bytes: Buffer, start: number): boolean {
  for (let at = 0; at < name.length; at++) if (bytes[start + at] !== name[at]) return false;
  return true;
}

function unframed(): BadRecord {
  return new BadRecord('Malformed', "it does not begin with a schema registry's header");
}
