import { DuckDBInstance } from '@duckdb/node-api';

/** Reads local Parquet files without Frazil. Each row is a list of the values of `columns`. */
export async function readParquet(paths: string[], columns: string): Promise<unknown[][]> {
  if (paths.length === 0) return [];
  const instance = await DuckDBInstance.create(':memory:', { threads: '1' });
  const connection = await instance.connect();
  try {
    const files = paths.map((path) => `'${path.replaceAll("'", "''")}'`).join(', ');
    const sql = `SELECT ${columns} FROM read_parquet([${files}]) ORDER BY ALL`;
    return (await connection.runAndReadAll(sql)).getRowsJson();
  } finally {
    connection.closeSync();
    instance.closeSync();
  }
}
