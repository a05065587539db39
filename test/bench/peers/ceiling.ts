/** DuckDB alone: the same bytes from a file to Parquet, with no checks, upload or commit. */
import { appendFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { DuckDBInstance } from '@duckdb/node-api';
import { BATCH } from '../stage.ts';
import { PARALLELISM } from './job.ts';
import type { Feed } from './workloads.ts';

const ROWS = 2_000_000;

export async function ceilingOf(feed: Feed, folder: string) {
  const [input, output] = ['ceiling.jsonl', 'ceiling.parquet'].map((name) => join(folder, name));
  for (let first = 0; first < ROWS; first += BATCH) {
    const lines = Array.from({ length: BATCH }, (_, index) => `${feed.encode(first + index)}\n`);
    appendFileSync(input, lines.join(''));
  }
  const columns = Object.entries(feed.columns).map(
    ([name, type]) => `"${name}": '${type.replace('!', '')}'`,
  );
  const settings = { threads: String(PARALLELISM), preserve_insertion_order: 'false' };
  const instance = await DuckDBInstance.create(':memory:', settings);
  const connection = await instance.connect();
  const copy = `COPY (FROM read_ndjson('${input}', columns = {${columns.join()}})) TO '${output}'
    (COMPRESSION zstd, COMPRESSION_LEVEL 1, WRITE_BLOOM_FILTER false)`;
  // It too is warm when it is measured.
  await connection.run(copy);
  const before = process.cpuUsage();
  await connection.run(copy);
  const { user, system } = process.cpuUsage(before);
  connection.closeSync();
  instance.closeSync();
  for (const path of [input, output]) rmSync(path);
  return { rowsPerCpuSecond: (ROWS * 1e6) / (user + system) };
}
