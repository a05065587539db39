/**
 * How Confluent's serializers name a record's schema: a zero and its id, or a one and its GUID, and
 * then, for Protobuf, a message's place. That comes before the record, or in a Kafka header.
 */
import { BadRecord } from '../../model/bad-record.ts';
import type { RecordBatch } from '../../model/source.ts';
import type { Span } from '../../model/span.ts';
import { AvroReader } from '../avro/reader.ts';
import { FixedText } from '../fixed-text.ts';

export type Part = 'keys' | 'values';

const BY_ID = 0;
const BY_GUID = 1;
const ID_BYTES = 4;
const GUID_BYTES = 16;
const MAX_NESTING = 32;
const FIRST_MESSAGE = [0] as const;
const HEADERS = { keys: '__key_schema_id', values: '__value_schema_id' };
const [KEY_HEADER, VALUE_HEADER] = [new FixedText(HEADERS.keys), new FixedText(HEADERS.values)];

export class Frame {
  /** A GUID is in hexadecimal. */
  id: number | string = 0;
  place: readonly number[] = FIRST_MESSAGE;
  /** Where the record itself begins. */
  bodyAt = 0;
  readonly #hasPlace: boolean;
  /** The place, and the lengths in Kafka's headers, are in Avro's kind of numbers. */
  readonly #reader = new AvroReader();
  readonly #guid = { bytes: Buffer.alloc(GUID_BYTES), text: '0'.repeat(2 * GUID_BYTES) };

  constructor(hasPlace: boolean) {
    this.#hasPlace = hasPlace;
  }

  /** Names the schema, and the message in it. */
  get key(): number | string {
    return this.place === FIRST_MESSAGE ? this.id : `${this.id}/${this.place.join()}`;
  }

  /** False for a key that names no schema. @throws BadRecord */
  read(batch: RecordBatch, part: Part, record: number, { bytes, start, end }: Span): boolean {
    const header = this.#lastHeader(batch, record, part === 'values' ? VALUE_HEADER : KEY_HEADER);
    if (header) {
      if (!this.#parse(bytes, header.start, header.end))
        throw new BadRecord('Malformed', `its header ${HEADERS[part]} names no schema`);
      this.bodyAt = start;
    } else if (part === 'keys' && (end === start || bytes[start] !== BY_ID)) return false;
    else if (!this.#parse(bytes, start, end))
      throw new BadRecord('Malformed', "it does not begin with a schema registry's header");
    return true;
  }

  #parse(bytes: Buffer, start: number, end: number): boolean {
    const magic = bytes[start];
    this.bodyAt = start + 1 + (magic === BY_GUID ? GUID_BYTES : ID_BYTES);
    if (this.bodyAt > end || (magic !== BY_ID && magic !== BY_GUID)) return false;
    const reader = this.#reader.reset(bytes, this.bodyAt, end);
    this.id = magic === BY_ID ? reader.view.getUint32(start + 1) : this.#guidAt(bytes, start + 1);
    return !this.#hasPlace || this.#parsePlace(reader);
  }

  /** Most repeat the last one, and then make no string. */
  #guidAt(bytes: Buffer, start: number): string {
    const last = this.#guid.bytes;
    if (last.every((byte, at) => bytes[start + at] === byte)) return this.#guid.text;
    bytes.copy(last, 0, start);
    return (this.#guid.text = last.toString('hex'));
  }

  #parsePlace(reader: AvroReader): boolean {
    try {
      const count = reader.int();
      if (count < 0 || count > MAX_NESTING) return false;
      this.place = count === 0 ? FIRST_MESSAGE : readPlace(reader, count);
      this.bodyAt = reader.position;
      return true;
    } catch {
      return false;
    }
  }

  /** It runs for every record, so it makes nothing of the other headers. */
  #lastHeader({ bytes, headers }: RecordBatch, record: number, name: FixedText): Span | undefined {
    const length = headers.lengths[record] ?? -1;
    if (length <= name.length) return undefined;
    const start = headers.starts[record] ?? 0;
    const reader = this.#reader.reset(bytes, start, start + length);
    let found: Span | undefined;
    try {
      for (let left = reader.int(); left > 0; left--) {
        const at = reader.skip(reader.int());
        const isIt = reader.position - at === name.length && name.isAt(reader.view, at);
        const size = reader.int();
        const value = reader.skip(Math.max(size, 0));
        if (isIt) found = size < 0 ? undefined : { bytes, start: value, end: reader.position };
      }
    } catch {
      // The record may still name its schema itself.
    }
    return found;
  }
}

function readPlace(reader: AvroReader, count: number): number[] {
  return Array.from({ length: count }, () => reader.int());
}
