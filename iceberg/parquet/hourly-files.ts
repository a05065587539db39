/** Writes rows that belong to no table, in a file for each hour. */
import { rm } from 'node:fs/promises';
import { assignFreshIds } from '../spec/schema.ts';
import type { Field } from '../spec/types.ts';
import { copySized, ON_ONE_THREAD } from './copy.ts';
import { partitionKeys } from './partition-keys.ts';
import { Partitioner } from './partitioner.ts';
import { fileFormatOf } from './properties.ts';
import { scanParquet } from './sql.ts';
import type { Workspace } from './workspace.ts';

const MS_PER_HOUR = 3_600_000;

export interface HourlyFile {
  path: string;
  hour: Date;
  rows: number;
}

/** @param columns those of the query; the last is the time, which the files do not keep */
export async function* writeHourlyFiles(
  workspace: Workspace,
  query: string,
  columns: Field[],
): AsyncGenerator<HourlyFile> {
  const { struct: schema } = assignFreshIds({ type: 'struct', fields: columns });
  const format = fileFormatOf({});
  const hour = {
    name: 'hour',
    transform: 'hour',
    'source-id': columns.length,
    'field-id': 0,
  } as const;
  const keys = partitionKeys(schema, { 'spec-id': 0, fields: [hour] });
  const partitioner = new Partitioner(
    workspace,
    { ...format, codec: 'uncompressed', schema },
    keys,
  );
  const layout = { ...format, schema: { ...schema, fields: schema.fields.slice(0, -1) } };
  for await (const { file: draft, partition } of partitioner.split(`(${query}\n)`)) {
    const files = await copySized(
      workspace,
      layout,
      `(FROM ${scanParquet([draft.path])} ${ON_ONE_THREAD})`,
    );
    await rm(draft.path);
    for (const { path, rowCount } of files) {
      yield { path, hour: new Date(Number(partition[0]) * MS_PER_HOUR), rows: rowCount };
    }
  }
}
