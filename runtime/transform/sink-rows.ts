/** The queries that sinks are given. */
import type { PipelineSpec } from '../../crds/streaming-pipeline.ts';
import { quoteIdentifier } from '../../iceberg/parquet/sql.ts';
import { fieldOf } from '../formats/shapes.ts';
import { groupBy } from '../model/group-by.ts';
import {
  type BufferedRange,
  INDEX,
  internalSql,
  OFFSET,
  OP,
  OPS,
  RECORD,
  SEQUENCE,
  type SinkRows,
  type SinkSchema,
  SLOT,
} from '../model/rows.ts';
import { RECORD_TYPES } from '../spool/record-columns.ts';
import type { RowSet } from './row-sets.ts';
import type { RoutedSink } from './sql/routing.ts';

const MAX_ELEMENTS = 2 ** 32;

export interface Numbering {
  ranges: BufferedRange[];
  /** Above the index of every row. */
  width: number;
  spec: PipelineSpec;
}

/** @param records a FROM item with the whole records that messages are made of */
export function sinkRowsOf(rowSets: RowSet[], numbering: Numbering, records: string): SinkRows[] {
  const all = rowSets.flatMap(({ relation, sinks, tablePlan }) =>
    sinks.map((sink) => {
      const { index, takes, columns, upsert } = sink;
      const list = [
        ...[RECORD, OP, `${sequenceOf(sink, numbering)} AS ${SEQUENCE}`],
        ...columns.map(({ name, sql }) => `${sql} AS ${quoteIdentifier(name)}`),
      ];
      return {
        ...{ sink: index, table: tablePlan?.table ?? '', upsert, message: sink.message },
        schema: tablePlan?.schemas[index] ?? { columns: undefined },
        columns: columns.map(({ name, type }) => ({ name, type })),
        query: `SELECT ${list.join(', ')} FROM ${relation} WHERE ${takes}`,
      };
    }),
  );
  const alike = groupBy(all, ({ sink, table, schema, columns }) =>
    JSON.stringify([sink, table, versionOf(schema), columns]),
  );
  return alike.map((group) => {
    const [{ message, ...rows }] = group;
    const query = group.map((each) => each.query).join(' UNION ALL ');
    return { ...rows, ...(message ? messagesOf(query, message, records) : { query }) };
  });
}

/** Changes with the table's columns. */
export function versionOf({ table }: SinkSchema): string {
  return `${table?.metadata['table-uuid'] ?? ''}/${table?.metadata['current-schema-id'] ?? ''}`;
}

function sequenceOf({ index, element }: RoutedSink, { ranges, width, spec }: Numbering): string {
  const starts = `[${ranges.map(({ from }) => from).join(', ')}][${SLOT} + 1]`;
  const record = `((${OFFSET} - ${starts}) * ${ranges.length} + ${SLOT})`;
  const row = `((${record} * ${width} + ${INDEX}) * 2 + (${OP} < ${OPS.retract})::INTEGER)`;
  const sequence = `(${row} * ${spec.sinks.length} + ${index})`;
  if (!spec.sinks.some(({ unnest }) => unnest)) return sequence;
  return `${sequence}::HUGEINT * ${MAX_ELEMENTS} + coalesce(${element ?? 0}, 0)`;
}

/** A record's own bytes are sent once, however many of its rows are taken. */
function messagesOf(
  rows: string,
  kind: 'original' | 'json',
  records: string,
): Pick<SinkRows, 'columns' | 'query'> {
  const [key, headers, own] = ['key', 'headers', 'value'].map(internalSql) as [string, ...string[]];
  const [taken, value] =
    kind === 'json'
      ? [rows, `CASE WHEN ${own} IS NOT NULL THEN "value" END`]
      : [
          `SELECT ${RECORD}, min(${OP}) AS ${OP}, 0 AS ${SEQUENCE} FROM (${rows}) GROUP BY ALL`,
          own,
        ];
  // A null costs far less to read than an empty list.
  const listed = `CASE WHEN len(${headers}) > 0 THEN ${headers} END`;
  return {
    columns: (['key', 'headers', 'value'] as const).map((name) =>
      fieldOf(name, RECORD_TYPES[name]),
    ),
    query: `SELECT ${RECORD}, ${OP}, ${SEQUENCE}, ${key} AS "key", ${listed} AS headers, ${value} AS "value"
      FROM (${taken}) JOIN ${records} USING (${RECORD}) ORDER BY ${RECORD}, ${SEQUENCE}`,
  };
}
