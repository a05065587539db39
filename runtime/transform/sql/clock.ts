import type { DuckDBConnection } from '@duckdb/node-api';
import { quoteString } from '../../../iceberg/parquet/sql.ts';

/** Each of DuckDB's functions that reads the clock, and the type that it gives. */
const CLOCKS = {
  now: 'TIMESTAMPTZ',
  get_current_timestamp: 'TIMESTAMPTZ',
  transaction_timestamp: 'TIMESTAMPTZ',
  current_localtimestamp: 'TIMESTAMP',
  current_date: 'DATE',
  today: 'DATE',
  current_localtime: 'TIMESTAMP::TIME',
  get_current_time: 'TIMETZ',
};

/**
 * Makes it this time for as long as the connection lasts. A checkpoint runs a record's SQL more
 * than once, and every run must agree on where the record goes.
 */
export async function stopClock(connection: DuckDBConnection, time: Date): Promise<void> {
  const now = `${quoteString(time.toISOString())}::TIMESTAMPTZ`;
  const macros = [
    ...Object.entries(CLOCKS).map(([name, type]) => `"${name}"() AS ${now}::${type}`),
    `age(a) AS system.main.age(${now}::DATE, a), (a, b) AS system.main.age(a, b)`,
  ];
  await connection.run(macros.map((macro) => `CREATE TEMPORARY MACRO ${macro}`).join('; '));
}
