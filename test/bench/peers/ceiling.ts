/** DuckDB alone: the same bytes from a file to Parquet, with no checks, upload or commit. */
import { appendFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { DuckDBInstance } from '@duckdb/node-api';
import { BATCH } from '../stage.ts';
import { json, jsonAt } from './feeds.ts';
import { PARALLELISM } from './job.ts';

const ROWS = 2_000_000;
const THREADS = [...new Set([1, PARALLELISM])];
/** The codec is the contenders'. A smaller dictionary is given up sooner. */
const OPTIONS = [
  'ROW_GROUP_SIZE 122880',
  'STRING_DICTIONARY_PAGE_SIZE_LIMIT 262144',
  'STRING_DICTIONARY_PAGE_SIZE_LIMIT 262144, ROW_GROUP_SIZE 30720',
].map((more) => `COMPRESSION zstd, COMPRESSION_LEVEL 1, WRITE_BLOOM_FILTER false, ${more}`);

/** The best of each way to run it. */
export async function ceilingOf(folder: string) {
  const [input, output] = ['ceiling.jsonl', 'ceiling.parquet'].map((name) => join(folder, name));
  for (let first = 0; first < ROWS; first += BATCH) {
    const lines = Array.from({ length: BATCH }, (_, index) => `${jsonAt(first + index)}\n`);
    appendFileSync(input, lines.join(''));
  }
  const columns = Object.entries(json.columns).map(
    ([name, type]) => `"${name}": '${type.replace('!', '')}'`,
  );
  const rows = `FROM read_ndjson('${input}', columns = {${columns.join()}})`;
  const instance = await DuckDBInstance.create(':memory:', { preserve_insertion_order: 'false' });
  const connection = await instance.connect();
  const rates = [];
  for (const threads of THREADS) {
    await connection.run(`SET threads = ${threads}`);
    for (const options of OPTIONS) {
      const before = process.cpuUsage();
      await connection.run(`COPY (${rows}) TO '${output}' (${options})`);
      const { user, system } = process.cpuUsage(before);
      rates.push((ROWS * 1e6) / (user + system));
      rmSync(output);
    }
  }
  connection.closeSync();
  instance.closeSync();
  rmSync(input);
  return { rowsPerCpuSecond: Math.max(...rates) };
}
