/**
 * Hands a query's rows to JavaScript a chunk at a time, through a scalar function. DuckDB's streams
 * would not do: one that fails just ends, and its chunks are freed only by the garbage collector.
 */
import {
  ANY,
  BOOLEAN,
  type DuckDBDataChunk,
  DuckDBScalarFunction,
  VARCHAR,
} from '@duckdb/node-api';
import bindings from '@duckdb/node-bindings';
import { randomUUID } from 'node:crypto';
import { messageOf } from '../errors.ts';
import { release } from '../release.ts';
import type { Workspace } from './workspace.ts';

const FUNCTION = 'iceberg_take_chunk';
const takers = new Map<string, (chunk: Chunk) => void>();

/** It is valid only during the call that it is given to. */
export class Chunk {
  readonly rows: number;
  readonly #chunk: DuckDBDataChunk;
  readonly #views: Uint8Array[] = [];

  constructor(chunk: DuckDBDataChunk) {
    this.rows = chunk.rowCount;
    this.#chunk = chunk;
  }

  /** A column of numbers with no null, each as `width` words of 32 bits, the lowest first. */
  words(column: number, width = 1): Uint32Array {
    const vector = bindings.data_chunk_get_vector(this.#chunk.chunk, column + 1);
    const bytes = bindings.vector_get_data(vector, 4 * width * this.rows);
    this.#views.push(bytes);
    return new Uint32Array(bytes.buffer, bytes.byteOffset, width * this.rows);
  }

  /** A column of BLOBs with no null. */
  blobs(column: number): Uint8Array[] {
    const values = this.#chunk.getColumnValues(column + 1) as { bytes: Uint8Array }[];
    return values.map(({ bytes }) => bytes);
  }

  /** V8 counts a view as memory of its own, and collects garbage for it. */
  close(): void {
    this.#views.forEach(release);
  }
}

const taker = (): DuckDBScalarFunction =>
  DuckDBScalarFunction.create({
    name: FUNCTION,
    parameterTypes: [VARCHAR],
    varArgsType: ANY,
    returnType: BOOLEAN,
    volatile: true,
    mainFunction(_info, input) {
      const chunk = new Chunk(input);
      takers.get(String(input.getColumnVector(0).getItem(0)))?.(chunk);
      chunk.close();
    },
  });

/** @param columns expressions over the rows of `from` */
export async function forEachChunk(
  workspace: Workspace,
  { columns, from }: { columns: string[]; from: string },
  take: (chunk: Chunk) => void,
): Promise<void> {
  const token = randomUUID();
  const failures: unknown[] = [];
  takers.set(token, (chunk) => {
    try {
      take(chunk);
    } catch (error) {
      failures.push(error);
      throw error;
    }
  });
  const sql = `SELECT count(${FUNCTION}('${token}', ${columns.join(', ')})) FROM (${from})`;
  try {
    await workspace.rows(sql).catch((error: unknown) => {
      // It is registered once for each database, on first use.
      if (!messageOf(error).includes(`with name ${FUNCTION} does not exist`)) throw error;
      workspace.connection.registerScalarFunction(taker());
      return workspace.rows(sql);
    });
  } catch (error) {
    throw failures.length > 0 ? failures[0] : error;
  } finally {
    takers.delete(token);
  }
}
