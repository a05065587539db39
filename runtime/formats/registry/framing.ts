/** What Confluent's serializers put before a record: a zero, the schema's id and, for Protobuf, a message's place. */
import { AvroReader } from '../avro/reader.ts';
import { BadRecord } from '../../model/bad-record.ts';

const HEADER_BYTES = 5;
const MAX_NESTING = 32;

export class Frame {
  id = 0;
  place: number[] = [];
  /** Where the record itself begins. */
  bodyAt = 0;
  readonly #hasPlace: boolean;
  /** The place is in Avro's kind of numbers. */
  readonly #numbers = new AvroReader();

  constructor(hasPlace: boolean) {
    this.#hasPlace = hasPlace;
  }

  /** Names the schema, and the message in it. */
  get key(): number | string {
    return this.#hasPlace ? `${this.id}/${this.place.join()}` : this.id;
  }

  /** @throws BadRecord */
  read(bytes: Buffer, start: number, end: number): this {
    if (end - start < HEADER_BYTES || bytes[start] !== 0) throw unframed();
    this.id = bytes.readUInt32BE(start + 1);
    this.bodyAt = start + HEADER_BYTES;
    if (this.#hasPlace) this.#readPlace(this.#numbers.reset(bytes, this.bodyAt, end));
    return this;
  }

  #readPlace(numbers: AvroReader): void {
    try {
      const count = numbers.int();
      if (count < 0 || count > MAX_NESTING) throw unframed();
      this.place = count === 0 ? [0] : Array.from({ length: count }, () => numbers.int());
      this.bodyAt = numbers.position;
    } catch {
      throw unframed();
    }
  }
}

function unframed(): BadRecord {
  return new BadRecord('Malformed', "it does not begin with a schema registry's header");
}
