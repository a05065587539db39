/** Finds the versions that a table holds of some keys. */
import type { Table } from '../../../iceberg/catalog/catalog.ts';
import { selectLiveRows } from '../../../iceberg/parquet/live-rows.ts';
import { quoteIdentifier } from '../../../iceberg/parquet/sql.ts';
import { textAsBytes, toLiteral } from '../../../iceberg/parquet/values.ts';
import type { Workspace } from '../../../iceberg/parquet/workspace.ts';
import type { DataFile } from '../../../iceberg/spec/data-file.ts';
import { asBytes, compareLiterals, decodeLiteral } from '../../../iceberg/spec/literal.ts';
import { currentSchema, headOf } from '../../../iceberg/spec/metadata.ts';
import { type Field, isPrimitive } from '../../../iceberg/spec/types.ts';
import { liveEntries } from '../../../iceberg/table/scan.ts';
import type { Target } from './target.ts';

interface Lookup {
  table: Table;
  key: string[];
  version: string;
  /** A relation with the key's columns. */
  wanted: string;
}

/** A query of the key and version columns, over the files whose bounds allow one of the keys. */
export async function selectStoredVersions(
  workspace: Workspace,
  target: Target,
  { table, key, version, wanted }: Lookup,
): Promise<string> {
  const schema = currentSchema(table.metadata);
  const fields = schema.fields.filter(({ name }) => key.includes(name) || name === version);
  const tests: ((file: DataFile) => boolean)[] = [];
  for (const field of fields.filter(({ name, required }) => required && key.includes(name))) {
    tests.push(await overlapTest(workspace, field, wanted));
  }
  await target.refresh();
  const { metadata } = target.table;
  const live = await liveEntries(target.table, headOf(metadata, target.branch) ?? headOf(metadata));
  const entries = live.filter(({ file }) => tests.every((mayHold) => mayHold(file)));
  const directory = await workspace.newFolder();
  return (
    await selectLiveRows({
      table: target.table,
      schema: { ...schema, fields },
      entries,
      directory,
      isConfined: true,
    })
  ).sql;
}

async function overlapTest(
  workspace: Workspace,
  { id, name, type }: Field,
  wanted: string,
): Promise<(file: DataFile) => boolean> {
  if (!isPrimitive(type)) return () => true;
  const column = textAsBytes(type, quoteIdentifier(name));
  const [row = []] = await workspace.rows(`SELECT min(${column}), max(${column}) FROM ${wanted}`);
  const [least, most] = row
    .map(toLiteral)
    .map((value) =>
      type === 'string' && value !== null ? decodeLiteral(type, asBytes(value)) : value,
    );
  return ({ lowerBounds, upperBounds }) => {
    const [lower, upper] = [lowerBounds.get(id), upperBounds.get(id)];
    if (least === null || least === undefined || most === null || most === undefined) return false;
    const isAbove = lower && compareLiterals(type, decodeLiteral(type, lower), most) > 0;
    const isBelow = upper && compareLiterals(type, decodeLiteral(type, upper), least) < 0;
    return !isAbove && !isBelow;
  };
}
