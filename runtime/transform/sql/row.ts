/** A sink that has no columns of its own takes the row: every field that is known, and what is computed. */
import { type DuckDBType, DuckDBTypeId } from '@duckdb/node-api';
import { isShapedByRecords } from '../../../crds/iceberg-sink.ts';
import type { Sink } from '../../../crds/pipeline-sinks.ts';
import type { PipelineSpec } from '../../../crds/streaming-pipeline.ts';
import type { Type } from '../../../iceberg/spec/types.ts';
import { fieldOf, listOf, mapOf, structOf } from '../../formats/shapes.ts';
import type { Binding } from './binder.ts';
import { ProgramError, type SinkColumn, type SinkProgram, type Surroundings } from './terms.ts';

const TYPES: [RegExp, Type][] = [
  [/^BOOLEAN$/, 'boolean'],
  [/^(U?(TINY|SMALL)INT|INTEGER)$/, 'int'],
  [/^(UINTEGER|BIGINT)$/, 'long'],
  [/^U?(BIG|HUGE)INT$/, 'decimal(38,0)'],
  [/^FLOAT$/, 'float'],
  [/^DOUBLE$/, 'double'],
  [/^DATE$/, 'date'],
  [/^TIME$/, 'time'],
  [/^TIMESTAMP WITH/, 'timestamptz'],
  [/^TIMESTAMP/, 'timestamp'],
  [/^UUID$/, 'uuid'],
  [/^BLOB$/, 'binary'],
];

export function takesRow({ parquet, kafka, clickhouse, iceberg }: Sink): boolean {
  return (
    isShapedByRecords(iceberg) ||
    parquet !== undefined ||
    kafka?.value === 'json' ||
    clickhouse !== undefined
  );
}

export function rowNames(
  spec: PipelineSpec,
  sink: Sink,
  { columns, shape }: Surroundings,
): string[] {
  const lower = ({ name }: { name: string }): string => name.toLowerCase();
  const stored = spec.sinks.flatMap((other, index) => {
    const own = other.columns.map(lower);
    return other.iceberg
      ? (columns[index] ?? []).filter((column) => !own.includes(lower(column)))
      : [];
  });
  const all = [
    ...shape.fields,
    ...spec.source.columns,
    ...stored,
    ...spec.transform.columns,
    ...sink.columns,
  ];
  const names = new Map<string, string>();
  for (const each of all) if (!names.has(lower(each))) names.set(lower(each), each.name);
  return [...names.values()];
}

export function rowColumns({ row }: SinkProgram, { types }: Binding): SinkColumn[] {
  return row.map(({ name, term }) => {
    const found = types.get(term);
    return fieldOf(name, found ? storedAs(found) : 'string');
  });
}

/** @throws ProgramError */
export function checkRow({ clickhouse }: Sink, index: number, row: SinkColumn[]): void {
  const remedy = "list the record's fields in source.columns";
  const at = ['spec', 'sinks', index];
  if (clickhouse && !clickhouse.create) return;
  if (row.length === 0)
    throw new ProgramError([{ at, message: `the sink's rows would have no column; ${remedy}` }]);
  const missing = clickhouse?.create?.orderBy.find((key) => !row.some(({ name }) => name === key));
  if (missing === undefined) return;
  const message = `the sink's rows have no column "${missing}"; correct it, or ${remedy}`;
  throw new ProgramError([{ at: [...at, 'clickhouse', 'create', 'orderBy'], message }]);
}

function storedAs(type: DuckDBType): Type {
  switch (type.typeId) {
    case DuckDBTypeId.DECIMAL:
      return `decimal(${type.width},${type.scale})`;
    case DuckDBTypeId.LIST:
      return listOf(storedAs(type.valueType));
    case DuckDBTypeId.MAP:
      return mapOf(storedAs(type.keyType), storedAs(type.valueType));
    case DuckDBTypeId.STRUCT:
      return structOf(
        type.entryNames.map((name) => fieldOf(name, storedAs(type.typeForEntry(name)))),
      );
    default:
      return TYPES.find(([pattern]) => pattern.test(type.toString()))?.[1] ?? 'string';
  }
}
