/** SQL functions of one VARCHAR or BLOB, which run in Node. */
import {
  BOOLEAN,
  type DuckDBConnection,
  DuckDBDataChunk,
  DuckDBScalarFunction,
  type DuckDBType,
  VARCHAR,
} from '@duckdb/node-api';
import bindings from '@duckdb/node-bindings';
import { forEachString, toEntries, writeValidity } from './string-vector.ts';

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
    const [compute, count] = [definition.bind(state, given), bindings.data_chunk_get_size(input)];
    const results = Array<Result>(count).fill(ifNull);
    forEachString(bindings.data_chunk_get_vector(input, 0), count, (row, bytes, start, end) => {
      results[row] = compute(bytes, start, end);
    });
    writeValidity(output, results);
    const data =
      gives === BOOLEAN
        ? new Uint8Array(results.map((result) => (result ? 1 : 0)))
        : toEntries(output, results as (string | Uint8Array | null)[]);
    bindings.copy_data_to_vector(output, 0, data.buffer as ArrayBuffer, 0, data.length);
  });
  connection.registerScalarFunction(created);
}
