/** Row sets that are worked out once and kept on disk, so that all who read them later agree. */
import type { DuckDBConnection } from '@duckdb/node-api';
import { randomUUID } from 'node:crypto';
import { quoteString } from '../../iceberg/parquet/sql.ts';
import { groupBy } from '../model/group-by.ts';
import { INDEX, internalSql, OP, RECORD } from '../model/rows.ts';
import type { RowSet } from './row-sets.ts';
import { FAULT, readSpool } from './sql/routing.ts';

const OUTCOMES = ['eventTime', 'late', 'identity', 'duplicate'] as const;
const ELEMENT_OF = (sink: number): string => internalSql(`element ${sink}`);
const takesOf = (sink: number): string => internalSql(`takes ${sink}`);
/** It cannot fail for a row that a sink does not take, so sinks may share it. */
const BARE_COLUMN = /^\("[^"]+"\)$/;

export interface StoredRowSet {
  rowSet: RowSet;
  path: string;
  /** By sink and column, its name in the file. */
  names: string[][];
}

export async function storeQuery(
  connection: DuckDBConnection,
  query: string,
  directory: string,
): Promise<string> {
  const path = `${directory}/${randomUUID()}`;
  // A dictionary has one entry for -0.0 and 0.0.
  const options =
    "FORMAT parquet, COMPRESSION uncompressed, DICTIONARY_SIZE_LIMIT 0, ROW_GROUP_SIZE_BYTES '16MiB'";
  await connection.run(`COPY (${query}) TO ${quoteString(path)} (${options})`);
  return path;
}

export async function storeRowSet(
  connection: DuckDBConnection,
  rowSet: RowSet,
  directory: string,
): Promise<StoredRowSet> {
  const values = new Map<string, string>();
  const all = rowSet.sinks.flatMap(({ columns }) => columns.map(({ sql }) => sql));
  const repeated = groupBy(all, (sql) => sql).filter(({ length }) => length > 1);
  const shared = new Set(repeated.flat().filter((sql) => BARE_COLUMN.test(sql)));
  const names = rowSet.sinks.map(({ takes, columns }) =>
    columns.map(({ sql }) => {
      const value = shared.has(sql) ? sql : `CASE WHEN ${takes} THEN ${sql} END`;
      if (!values.has(value)) values.set(value, internalSql(`value ${values.size}`));
      return values.get(value) ?? '';
    }),
  );
  const columns = [
    ...[RECORD, INDEX, OP, FAULT, internalSql('timestamp')],
    ...OUTCOMES.map((name) => `${rowSet[name]} AS ${internalSql(name)}`),
    ...rowSet.sinks.flatMap(({ index, takes, element }) => [
      `${takes} AS ${takesOf(index)}`,
      ...(element ? [`${element} AS ${ELEMENT_OF(index)}`] : []),
    ]),
    ...Array.from(values, ([sql, name]) => `${sql} AS ${name}`),
  ];
  const query = `SELECT ${columns.join(', ')} FROM ${rowSet.relation}`;
  return { rowSet, names, path: await storeQuery(connection, query, directory) };
}

/** It reads one column, where the dead letters would run the SQL again. */
export async function hasFaults(
  connection: DuckDBConnection,
  stored: StoredRowSet[],
): Promise<boolean> {
  for (const { path } of stored) {
    const found = await connection.run(
      `SELECT 1 FROM ${readSpool([path])} WHERE ${FAULT} IS NOT NULL LIMIT 1`,
    );
    if (found.rowCount > 0) return true;
  }
  return false;
}

/** Those of one plan are read as one. */
export function readRowSets(stored: StoredRowSet[]): RowSet[] {
  const alike = groupBy(stored, ({ rowSet: { tablePlan, sinks }, names }) =>
    [tablePlan?.id, ...sinks.map(({ index }) => index), names].join(),
  );
  return alike.map((group) => ({
    ...group[0].rowSet,
    hasManyRows: group.some(({ rowSet }) => rowSet.hasManyRows),
    searchesText: false,
    relation: readSpool(group.map(({ path }) => path)),
    sinks: group[0].rowSet.sinks.map((sink, place) => ({
      ...sink,
      takes: takesOf(sink.index),
      element: sink.element && ELEMENT_OF(sink.index),
      columns: sink.columns.map((column, at) => ({
        ...column,
        sql: group[0].names[place]?.[at] ?? '',
      })),
    })),
    ...Object.fromEntries(OUTCOMES.map((name) => [name, internalSql(name)])),
  }));
}
