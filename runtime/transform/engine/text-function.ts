/**
 * SQL functions of one VARCHAR or BLOB, which run in Node. They read and write DuckDB's vectors in
 * place, since its client makes several objects and a native call for each value.
 */
import {
  BOOLEAN,
  type DuckDBConnection,
  DuckDBDataChunk,
  DuckDBScalarFunction,
  type DuckDBType,
  VARCHAR,
} from '@duckdb/node-api';
import bindings, { type DataChunk, type Vector } from '@duckdb/node-bindings';
import { viewOf } from '../../model/byte-buffer.ts';

/** A vector has 16 bytes for each string: its length, and then its bytes or their address. */
const ENTRY_BYTES = 16;
const LENGTH_BYTES = 4;
const ADDRESS_AT = 8;
const MAX_INLINE_BYTES = ENTRY_BYTES - LENGTH_BYTES;
/** A smaller gap between two strings lies in pages that hold one of them, so one view may span it. */
const PAGE_BYTES = 4096;
const MAX_VIEW_BYTES = 2 ** 28;

type Result = string | Uint8Array | boolean | null;

/** The bytes are valid only during the call. */
export type Compute = (bytes: Buffer, start: number, end: number) => Result;

export interface TextFunction<State extends object> {
  name: string;
  takes: DuckDBType;
  /** How many constant names follow the value. */
  names?: number;
  gives: DuckDBType;
  ifNull?: Result;
  /** Asked once for each query. */
  stateOf?: (connectionId: number) => State;
  bind(state: State, names: string[]): Compute;
}

/** For every connection of the database. */
export function registerTextFunction<State extends object>(
  connection: DuckDBConnection,
  definition: TextFunction<State>,
): void {
  const { name, takes, names = 0, gives, ifNull = null, stateOf } = definition;
  const created = new DuckDBScalarFunction();
  created.setName(name);
  for (const type of [takes, ...Array<DuckDBType>(names).fill(VARCHAR)]) created.addParameter(type);
  created.setReturnType(gives);
  if (ifNull !== null) created.setSpecialHandling();
  if (stateOf)
    created.setInitFunction((info) => info.setState(stateOf(info.clientContext.connectionId)));
  bindings.scalar_function_set_function(created.scalar_function, (info, input, output) => {
    const given = Array.from({ length: names }, (_, at) =>
      String(new DuckDBDataChunk(input).getColumnVector(at + 1).getItem(0)),
    );
    const state = bindings.scalar_function_get_state(info) as State;
    const results = computeAll(input, definition.bind(state, given), ifNull);
    write(output, results, gives === BOOLEAN ? 1 : ENTRY_BYTES);
  });
  connection.registerScalarFunction(created);
}

function computeAll(input: DataChunk, compute: Compute, ifNull: Result): Result[] {
  const count = bindings.data_chunk_get_size(input);
  const vector = bindings.data_chunk_get_vector(input, 0);
  const entries = asBuffer(bindings.vector_get_data(vector, count * ENTRY_BYTES));
  const view = viewOf(entries);
  const validity = bindings.vector_get_validity(vector, maskBytes(count)) as Uint8Array | null;
  const results = Array<Result>(count).fill(ifNull);
  const lengthOf = (row: number): number => view.getUint32(row * ENTRY_BYTES, true);
  const addressOf = (row: number): number =>
    view.getUint32(row * ENTRY_BYTES + ADDRESS_AT, true) +
    view.getUint32(row * ENTRY_BYTES + ADDRESS_AT + 4, true) * 2 ** 32;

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
      results[row] = compute(bytes, start, start + lengthOf(row));
    }
    run.length = 0;
  };
  for (let row = 0; row < count; row++) {
    if (validity && !((validity[row >> 3] ?? 0) & (1 << (row & 7)))) continue;
    const length = lengthOf(row);
    if (length <= MAX_INLINE_BYTES) {
      const start = row * ENTRY_BYTES + LENGTH_BYTES;
      results[row] = compute(entries, start, start + length);
      continue;
    }
    const address = addressOf(row);
    if (address < base || address >= end + PAGE_BYTES || address >= base + MAX_VIEW_BYTES)
      finishRun();
    if (run.push(row) === 1) base = end = address;
    end = Math.max(end, address + length);
  }
  finishRun();
  return results;
}

function write(output: Vector, results: Result[], width: number): void {
  const data = new Uint8Array(results.length * width);
  const validity = new Uint8Array(maskBytes(results.length));
  const others: number[] = [];
  results.forEach((result, row) => {
    if (result === null) return;
    validity[row >> 3] = (validity[row >> 3] ?? 0) | (1 << (row & 7));
    if (typeof result === 'boolean') data[row] = Number(result);
    else if (!putInline(data, row * ENTRY_BYTES, result)) others.push(row);
  });
  bindings.vector_ensure_validity_writable(output);
  bindings.copy_data_to_vector_validity(output, 0, validity.buffer, 0, validity.length);
  bindings.copy_data_to_vector(output, 0, data.buffer, 0, data.length);
  for (const row of others) {
    const result = results[row] as string | Uint8Array;
    if (typeof result === 'string') bindings.vector_assign_string_element(output, row, result);
    else bindings.vector_assign_string_element_len(output, row, result);
  }
}

/** False unless it is short ASCII text. */
function putInline(data: Uint8Array, entry: number, value: string | Uint8Array): boolean {
  if (typeof value !== 'string' || value.length > MAX_INLINE_BYTES) return false;
  for (let at = 0; at < value.length; at++) {
    const code = value.charCodeAt(at);
    if (code >= 0x80) return false;
    data[entry + LENGTH_BYTES + at] = code;
  }
  data[entry] = value.length;
  return true;
}

function maskBytes(rows: number): number {
  return 8 * Math.ceil(rows / 64);
}

function asBuffer({ buffer, byteOffset, length }: Uint8Array): Buffer {
  return Buffer.from(buffer, byteOffset, length);
}
