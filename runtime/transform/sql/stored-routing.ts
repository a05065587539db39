/** Verdicts that are worked out once and kept on disk, so that all who read them later agree. */
import type { DuckDBConnection } from '@duckdb/node-api';
import { quoteString } from '../../../iceberg/parquet/sql.ts';
import { internalSql } from './metadata.ts';
import { FAULT, readSpool, type Routing } from './routing.ts';

const VERDICTS = ['eventTime', 'late', 'reason', 'detail', 'identity', 'duplicate'] as const;
const takesOf = (sink: number): string => internalSql(`takes ${sink}`);
const columnOf = (sink: number, column: number): string => internalSql(`sink ${sink} ${column}`);

/** @param kept other columns of the spool */
export async function storeRouting(
  connection: DuckDBConnection,
  routing: Routing,
  path: string,
  kept = ['timestamp'],
): Promise<void> {
  const onlyIf = (condition: string, value: string, name: string): string =>
    `CASE WHEN ${condition} THEN ${value} END AS ${name}`;
  const originals = routing.canFail ? ['key', 'headers', 'value'].map(internalSql) : [];
  const columns = [
    ...[internalSql('slot'), internalSql('offset'), FAULT],
    ...kept.map(internalSql),
    `${routing.op} AS ${internalSql('op')}`,
    ...originals.map((name) => onlyIf(`${FAULT} IS NOT NULL`, name, name)),
    ...VERDICTS.map((name) => `${routing[name]} AS ${internalSql(name)}`),
    ...routing.sinks.flatMap(({ takes, columns: values }, sink) => [
      `${takes} AS ${takesOf(sink)}`,
      ...values.map(({ sql }, index) => onlyIf(takes, sql, columnOf(sink, index))),
    ]),
  ];
  // A dictionary has one entry for -0.0 and 0.0.
  const options =
    "FORMAT parquet, COMPRESSION uncompressed, DICTIONARY_SIZE_LIMIT 0, ROW_GROUP_SIZE_BYTES '16MiB'";
  await connection.run(
    `COPY (SELECT ${columns.join(', ')} FROM ${routing.relation}) TO ${quoteString(path)} (${options})`,
  );
}

/** @param stored any of the routings that were stored in these files */
export function storedRouting(stored: Routing, paths: string[]): Routing {
  return {
    relation: readSpool(paths),
    sinks: stored.sinks.map(({ columns }, sink) => ({
      takes: takesOf(sink),
      columns: columns.map((column, index) => ({ ...column, sql: columnOf(sink, index) })),
    })),
    eventTime: internalSql('eventTime'),
    late: internalSql('late'),
    op: internalSql('op'),
    identity: internalSql('identity'),
    duplicate: internalSql('duplicate'),
    reason: internalSql('reason'),
    detail: internalSql('detail'),
    canFail: stored.canFail,
  };
}
