import type { DuckDBConnection } from '@duckdb/node-api';
import bindings from '@duckdb/node-bindings';
import { release } from '../../../iceberg/release.ts';

const DOUBLE_BYTES = 8;

/**
 * Gives a query's rows in order, in one array that each call reuses. DuckDB's client would make
 * objects of them, and keep each chunk until the garbage collector ran.
 * @param sql gives only DOUBLEs, and no null
 */
export async function forEachNumberRow<Row extends number[]>(
  connection: DuckDBConnection,
  sql: string,
  take: (row: Readonly<Row>) => void,
): Promise<void> {
  const result = await connection.run(sql);
  const row = Array<number>(result.columnCount).fill(NaN);
  for await (const chunk of result) {
    const { rowCount, chunk: handle } = chunk;
    const columns = row.map((_, at) => {
      const vector = bindings.data_chunk_get_vector(handle, at);
      const { buffer, byteOffset } = bindings.vector_get_data(vector, DOUBLE_BYTES * rowCount);
      return new Float64Array(buffer, byteOffset, rowCount);
    });
    for (let index = 0; index < rowCount; index++) {
      for (let at = 0; at < row.length; at++) row[at] = columns[at]?.[index] ?? NaN;
      take(row as Row);
    }
    columns.forEach(release);
    chunk.reset();
  }
}
