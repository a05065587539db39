import { DuckDBInstance } from '@duckdb/node-api';

/** Work on less than this leaves too little memory behind to be worth trimming. */
export const TRIM_BYTES = 16 * 2 ** 20;

/**
 * Has DuckDB give the system back the memory that it has freed, at a cost of some 20 ms. Its
 * allocator keeps that memory for the thread that freed it, and the next query may run on another.
 * No statement asks for this, but closing any database does it for the whole process.
 */
export async function trimMemory(): Promise<void> {
  (await DuckDBInstance.create(':memory:', { threads: '1' })).closeSync();
}
