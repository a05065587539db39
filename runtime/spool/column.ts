import type { SchemaElement } from 'hyparquet';
import type { Literal } from '../../iceberg/spec/types.ts';
import { BadRecord } from '../model/bad-record.ts';
import { ByteBuffer } from '../model/byte-buffer.ts';
import { LevelRuns } from './level-runs.ts';

/** In one record's list or map, counting each member of each item. */
export const MAX_LIST_VALUES = 4_000_000;

/** The highest definition and repetition levels that a column can hold. */
export interface Levels {
  definition: number;
  repetition: number;
}

/** The values of one primitive field, in Parquet's plain encoding, with their nesting levels. */
export class Column {
  readonly values = new ByteBuffer();
  readonly path: string[];
  readonly element: SchemaElement;
  /** The highest definition level that it has ever been given. */
  deepestDefinition = 0;
  /** The most entries that one row may add. */
  maxItems = Infinity;
  readonly #max: Levels;
  readonly #definitions = new LevelRuns();
  readonly #repetitions = new LevelRuns();
  #entries = 0;
  #keptEntries = 0;
  #keptBytes = 0;

  constructor(path: string[], element: SchemaElement, max: Levels) {
    this.path = path;
    this.element = element;
    this.#max = max;
  }

  get entries(): number {
    return this.#entries;
  }

  get endsInNull(): boolean {
    return this.#definitions.level !== this.#max.definition;
  }

  /** Adds an entry that has a value, and returns the buffer to write that value to. */
  add(repetition: number): ByteBuffer {
    this.addNull(repetition, this.#max.definition);
    return this.values;
  }

  /** Adds a null that lies in no other null. */
  addAbsent(repetition: number): void {
    this.addNull(repetition, this.#max.definition - 1);
  }

  addNull(repetition: number, definition: number): void {
    if (repetition > 0 && this.#entries - this.#keptEntries >= this.maxItems)
      throw new BadRecord('TooLarge', `a list or map holds more than ${MAX_LIST_VALUES} values`);
    this.#addEntry(repetition, definition);
  }

  #addEntry(repetition: number, definition: number): void {
    const place = this.#entries++;
    if (definition !== this.#definitions.level) {
      this.#definitions.change(definition, place, this.#keptEntries);
      this.deepestDefinition = Math.max(this.deepestDefinition, definition);
    }
    if (repetition !== this.#repetitions.level)
      this.#repetitions.change(repetition, place, this.#keptEntries);
  }

  /** Adds entries of the same levels. Any values of theirs are for the caller to write. */
  addRun(repetition: number, definition: number, count: number): void {
    this.#addEntry(repetition, definition);
    this.#entries += count - 1;
  }

  /** Adds rows that have a value, and returns the buffer to write those to. */
  addPresent(rows: number): ByteBuffer {
    this.addRun(0, this.#max.definition, rows);
    return this.values;
  }

  /** Adds the same 32-bit value to each of some rows. */
  addRepeated(value: number, rows: number): void {
    const values = this.addPresent(rows);
    for (let row = 0; row < rows; row++) values.putInt32(value);
  }

  addLiteral(repetition: number, literal: Literal): void {
    const values = this.add(repetition);
    const { type } = this.element;
    if (typeof literal === 'string') values.putSized(Buffer.from(literal));
    else if (type === 'BYTE_ARRAY' && literal instanceof Uint8Array) values.putSized(literal);
    else if (literal instanceof Uint8Array) values.putBytes(literal);
    else if (type === 'BOOLEAN') values.putByte(Number(literal));
    else if (type === 'INT32') values.putInt32(Number(literal));
    else if (type === 'FLOAT') values.putFloat(Number(literal));
    else if (type === 'DOUBLE') values.putDouble(Number(literal));
    else if (type === 'INT64') values.putBigInt64(BigInt(literal));
    else values.putBytes(bigEndian128(BigInt(literal)));
  }

  /** Accepts what was added since the last call, and returns the bytes now held. */
  keep(): number {
    this.#keptEntries = this.#entries;
    this.#keptBytes = this.values.length;
    return this.#keptEntries + this.#keptBytes;
  }

  /** Forgets what was added since the last `keep`. */
  revert(): void {
    this.#entries = this.#keptEntries;
    this.#definitions.revert(this.#entries);
    this.#repetitions.revert(this.#entries);
    this.values.length = this.#keptBytes;
  }

  /** The body of a version 1 data page. It is valid until `clear`, which must follow. */
  page(): Uint8Array[] {
    const values = this.values.contents();
    return [
      ...(this.#max.repetition > 0 ? sized(this.#repetitions.finish(this.#entries)) : []),
      ...(this.#max.definition > 0 ? sized(this.#definitions.finish(this.#entries)) : []),
      this.element.type === 'BOOLEAN' ? packBits(values) : values,
    ];
  }

  clear(): void {
    for (const part of [this.values, this.#definitions, this.#repetitions]) part.clear();
    this.#entries = 0;
    this.keep();
  }
}

function sized(bytes: Uint8Array): Uint8Array[] {
  const size = Buffer.allocUnsafe(4);
  size.writeInt32LE(bytes.length);
  return [size, bytes];
}

function bigEndian128(value: bigint): Buffer {
  return Buffer.from(BigInt.asUintN(128, value).toString(16).padStart(32, '0'), 'hex');
}

function packBits(flags: Uint8Array): Uint8Array {
  const packed = new Uint8Array(Math.ceil(flags.length / 8));
  flags.forEach((flag, index) => {
    packed[index >> 3] = (packed[index >> 3] ?? 0) | (flag << (index & 7));
  });
  return packed;
}
