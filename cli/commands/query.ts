import { loadResources } from '../../crds/load.ts';
import type { Progress } from '../../runtime/model/progress.ts';
import { type QueryResult, runQuery } from '../../runtime/tools/query/query.ts';
import { runBesideIngestion } from '../beside-ingestion.ts';
import { csvLine } from '../csv.ts';
import type { CommonOptions, OutputFormat } from '../options.ts';
import { counted, hasReaderLeft, print, printable, TableLayout, toJson } from '../output.ts';

export interface QueryOptions extends CommonOptions {
  output: OutputFormat | 'csv';
  catalog?: string;
  memory?: number;
  asOf?: Date;
  snapshot?: bigint;
  ref?: string;
}

const PRINTERS = { table: printTable, json: printJson, csv: printCsv };

export async function query(sql: string, options: QueryOptions): Promise<void> {
  const {
    warehouse,
    catalog,
    memory: memoryBytes,
    asOf: time,
    snapshot: snapshotId,
    ref,
  } = options;
  const resources = await loadResources(options.file, options);
  const request = { resources, warehouse, catalog, memoryBytes, sql, time, snapshotId, ref };
  await runBesideIngestion((progress) =>
    runQuery({ ...request, progress }, (result) =>
      PRINTERS[options.output]({ ...result, batches: counting(result.batches, progress) }),
    ),
  );
}

/** It ends early if the reader has left, as `head` does. */
async function* counting(
  batches: QueryResult['batches'],
  progress: Progress,
): QueryResult['batches'] {
  let count = 0;
  // Rows on the terminal are their own progress, and a line there may be half written.
  progress(() => (process.stdout.isTTY ? '' : `${counted(count, 'row')} written`));
  for await (const rows of batches) {
    if (hasReaderLeft()) return;
    count += rows.length;
    yield rows;
  }
}

async function printCsv({ columns, isText, batches }: QueryResult): Promise<void> {
  const shown = (line: string): string =>
    process.stdout.isTTY ? `${printable(line.trimEnd())}\n` : line;
  await print(shown(csvLine(columns, [])));
  for await (const rows of batches)
    await print(rows.map((row) => shown(csvLine(row, isText))).join(''));
}

async function printJson({ columns, batches }: QueryResult): Promise<void> {
  let separator = '';
  await print('[');
  for await (const rows of batches) {
    const objects = rows.map((row) =>
      toJson(Object.fromEntries(columns.map((name, i) => [name, row[i] ?? null]))),
    );
    await print(separator + objects.join(',\n '));
    separator = ',\n ';
  }
  await print(']\n');
}

async function printTable({ columns, batches }: QueryResult): Promise<void> {
  let layout: TableLayout | undefined;
  let count = 0;
  for await (const rows of batches) {
    layout ??= new TableLayout(columns, rows);
    await print((count === 0 ? layout.header() : '') + layout.lines(rows));
    count += rows.length;
  }
  if (count === 0) await print(new TableLayout(columns, []).header());
  await print(`(${counted(count, 'row')})\n`);
}
