import { loadResources } from '../../crds/load.ts';
import { type QueryResult, runQuery } from '../../runtime/tools/query/query.ts';
import type { CommonOptions, OutputFormat } from '../options.ts';
import { counted, print, TableLayout, toJson } from '../output.ts';

export interface QueryOptions extends CommonOptions {
  output: OutputFormat;
  asOf?: Date;
  snapshot?: bigint;
  ref?: string;
}

export async function query(sql: string, options: QueryOptions): Promise<void> {
  const { warehouse, asOf: time, snapshot: snapshotId, ref } = options;
  const resources = await loadResources(options.file, options);
  const request = { resources, warehouse, sql, time, snapshotId, ref };
  await runQuery(request, options.output === 'json' ? printJson : printTable);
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
