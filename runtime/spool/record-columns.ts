import { readHeaders } from '../kafka/headers.ts';
import type { RecordBatch, Slices } from '../model/source.ts';
import type { Column } from './column.ts';
import { addEmpty, columnOf, layOut, type Layout } from './layout.ts';
import { ENVELOPE, internal } from '../transform/sql/metadata.ts';

/** After this, a count of microseconds is no longer a safe integer. */
const LATEST_EXACT_MS = Number.MAX_SAFE_INTEGER / 1000;
/** A later time is a producer's mistake, and is read as no time. */
const LATEST_MS = Date.UTC(9999, 11, 31);

/** The definition level of a value that lies in no other. */
const PRESENT = 1;

/** Some of a batch's records, by their index. */
export interface Run {
  from: number;
  to: number;
}

/** Spools where a record came from and, if asked, the record itself. */
export class EnvelopeColumns {
  readonly #slot = layOut(internal('slot'), ENVELOPE.slot);
  readonly #offset = layOut(internal('offset'), ENVELOPE.offset);
  readonly #timestamp = layOut(internal('timestamp'), ENVELOPE.timestamp);
  readonly #key = layOut(internal('key'), ENVELOPE.key);
  readonly #headers = layOut(internal('headers'), ENVELOPE.headers);
  readonly #value = layOut(internal('value'), ENVELOPE.value);
  readonly #slots = columnOf(this.#slot);
  readonly #offsets = columnOf(this.#offset);
  readonly #timestamps = columnOf(this.#timestamp);
  readonly #originals = [this.#key, this.#headers, this.#value].flatMap(({ columns }) => columns);
  readonly #keepsOriginals: boolean;

  constructor(keepsOriginals: boolean) {
    this.#keepsOriginals = keepsOriginals;
  }

  get layouts(): Layout[] {
    const originals = this.#keepsOriginals ? [this.#key, this.#headers, this.#value] : [];
    return [this.#slot, this.#offset, this.#timestamp, ...originals];
  }

  add(batch: RecordBatch, index: number, slot: number, isNeeded = true): void {
    this.addPlace(slot, batch.offsets[index] ?? 0, batch.timestamps[index] ?? -1);
    this.#addOriginals(batch, index, index + 1, isNeeded);
  }

  addRun(batch: RecordBatch, { from, to }: Run, slot: number, isNeeded = true): void {
    const { offsets, timestamps } = batch;
    this.#slots.addRepeated(slot, to - from);
    this.#offsets.addRun(0, PRESENT, to - from);
    const { values } = this.#offsets;
    for (let index = from; index < to; index++) values.putInt64(offsets[index] ?? 0);
    for (let index = from; index < to; index++) this.#addTime(timestamps[index] ?? -1);
    this.#addOriginals(batch, from, to, isNeeded);
  }

  addPlace(slot: number, offset: number, ms: number): void {
    this.#slots.add(0).putInt32(slot);
    this.#offsets.add(0).putInt64(offset);
    this.#addTime(ms);
  }

  #addOriginals(batch: RecordBatch, from: number, to: number, isNeeded: boolean): void {
    if (!this.#keepsOriginals) return;
    if (!isNeeded) {
      for (const column of this.#originals) column.addRun(0, 0, to - from);
      return;
    }
    for (let index = from; index < to; index++) {
      addSlice(columnOf(this.#key), batch.bytes, batch.keys, index);
      addSlice(columnOf(this.#value), batch.bytes, batch.values, index);
      this.#addHeaders(batch, index);
    }
  }

  #addTime(ms: number): void {
    const column = this.#timestamps;
    if (ms < 0 || ms > LATEST_MS) column.addAbsent(0);
    else if (ms < LATEST_EXACT_MS) column.add(0).putInt64(ms * 1000);
    else column.addLiteral(0, BigInt(ms) * 1000n);
  }

  #addHeaders({ bytes, headers }: RecordBatch, index: number): void {
    const list = this.#headers;
    const length = headers.lengths[index] ?? -1;
    // One byte is a count of none.
    if (length <= 1) {
      addEmpty(list, 0);
      return;
    }
    const [names, values] = [columnOf(list, 0), columnOf(list, 1)];
    const entries = readHeaders(bytes, headers.starts[index] ?? 0, length);
    if (entries.length === 0) addEmpty(list, 0);
    entries.forEach(([name, value], place) => {
      const repetition = place === 0 ? 0 : list.itemLevel;
      names.addLiteral(repetition, name);
      if (value) values.addLiteral(repetition, value);
      else values.addAbsent(repetition);
    });
  }
}

function addSlice(column: Column, bytes: Buffer, slices: Slices, index: number): void {
  const start = slices.starts[index] ?? 0;
  const length = slices.lengths[index] ?? -1;
  if (length < 0) column.addAbsent(0);
  else column.add(0).putSized(bytes, start, start + length);
}
