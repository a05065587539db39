/**
 * Reads and writes DuckDB's vectors of VARCHAR or BLOB in place, since its client makes several
 * objects and a native call for each value.
 */
import bindings, { type Vector } from '@duckdb/node-bindings';
import { release } from '../../../iceberg/release.ts';
import { viewOf } from '../../model/byte-buffer.ts';

/** A vector has 16 bytes for each string: its length, and then its bytes or their address. */
const ENTRY_BYTES = 16;
const LENGTH_BYTES = 4;
const ADDRESS_AT = 8;
const MAX_INLINE_BYTES = ENTRY_BYTES - LENGTH_BYTES;
/** A smaller gap between two strings lies in pages that hold one of them, so one view may span it. */
const PAGE_BYTES = 4096;
const MAX_VIEW_BYTES = 2 ** 28;

/** @param visit is called for each that is not null, with bytes that are valid only during the call */
export function forEachString(
  vector: Vector,
  count: number,
  visit: (row: number, bytes: Buffer, start: number, end: number) => void,
): void {
  const entries = asBuffer(bindings.vector_get_data(vector, count * ENTRY_BYTES));
  const view = viewOf(entries);
  const validity = bindings.vector_get_validity(vector, maskBytes(count)) as Uint8Array | null;
  const lengthOf = (row: number): number => view.getUint32(row * ENTRY_BYTES, true);
  const addressOf = (row: number): number => addressAt(view, row);

  // Those that are not inline lie mostly one after another, and each such run takes one view.
  const run: number[] = [];
  let [base, end] = [0, 0];
  const finishRun = (): void => {
    const [first] = run;
    if (first === undefined) return;
    const at = entries.byteOffset + first * ENTRY_BYTES + ADDRESS_AT;
    const bytes = asBuffer(
      bindings.get_data_from_pointer(entries.buffer as ArrayBuffer, at, end - base),
    );
    for (const row of run) {
      const start = addressOf(row) - base;
      visit(row, bytes, start, start + lengthOf(row));
    }
    run.length = 0;
    // V8 counts a view as memory of its own, and collects garbage for it.
    release(bytes);
  };
  for (let row = 0; row < count; row++) {
    if (validity && !((validity[row >> 3] ?? 0) & (1 << (row & 7)))) continue;
    const length = lengthOf(row);
    if (length <= MAX_INLINE_BYTES) {
      const start = row * ENTRY_BYTES + LENGTH_BYTES;
      visit(row, entries, start, start + length);
      continue;
    }
    const address = addressOf(row);
    if (address < base || address >= end + PAGE_BYTES || address >= base + MAX_VIEW_BYTES)
      finishRun();
    if (run.push(row) === 1) base = end = address;
    end = Math.max(end, address + length);
  }
  finishRun();
}

export function writeValidity(output: Vector, results: unknown[]): void {
  const validity = new Uint8Array(maskBytes(results.length));
  results.forEach((result, row) => {
    if (result !== null) validity[row >> 3] = (validity[row >> 3] ?? 0) | (1 << (row & 7));
  });
  bindings.vector_ensure_validity_writable(output);
  bindings.copy_data_to_vector_validity(output, 0, validity.buffer, 0, validity.length);
}

/** The vector is given all the values as one, which it then owns, and each entry points into that. */
export function toEntries(output: Vector, results: (string | Uint8Array | null)[]): Uint8Array {
  const { bytes, lengths } = joined(results);
  bindings.vector_assign_string_element_len(output, 0, bytes);
  const base = addressAt(viewOf(bindings.vector_get_data(output, ENTRY_BYTES)), 0);
  const entries = new Uint8Array(results.length * ENTRY_BYTES);
  const view = viewOf(entries);
  let start = 0;
  lengths.forEach((length, row) => {
    const entry = row * ENTRY_BYTES;
    const isInline = length <= MAX_INLINE_BYTES;
    view.setUint32(entry, length, true);
    for (let at = 0; at < (isInline ? length : ADDRESS_AT - LENGTH_BYTES); at++)
      entries[entry + LENGTH_BYTES + at] = bytes[start + at] ?? 0;
    if (!isInline) {
      view.setUint32(entry + ADDRESS_AT, base + start, true);
      view.setUint32(entry + ADDRESS_AT + 4, (base + start) / 2 ** 32, true);
    }
    start += length;
  });
  return entries;
}

function joined(results: (string | Uint8Array | null)[]): { bytes: Buffer; lengths: number[] } {
  const parts = results.filter((result) => result !== null);
  const lengths = results.map((result) => result?.length ?? 0);
  if (parts.every((part) => typeof part !== 'string'))
    return { bytes: Buffer.concat(parts), lengths };
  const text = parts.join('');
  const bytes = Buffer.from(text);
  const isAscii = bytes.length === text.length;
  return {
    bytes,
    lengths: isAscii ? lengths : results.map((each) => Buffer.byteLength(each ?? '')),
  };
}

function addressAt(entries: DataView, row: number): number {
  const at = row * ENTRY_BYTES + ADDRESS_AT;
  return entries.getUint32(at, true) + entries.getUint32(at + 4, true) * 2 ** 32;
}

function maskBytes(rows: number): number {
  return 8 * Math.ceil(rows / 64);
}

function asBuffer({ buffer, byteOffset, length }: Uint8Array): Buffer {
  return Buffer.from(buffer, byteOffset, length);
}
