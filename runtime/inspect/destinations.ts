/** Where the spec, as it now stands, sends each sink's rows. */
import type { Sink } from '../../crds/pipeline-sinks.ts';
import { tableIdentifier } from '../../crds/table-definition.ts';
import type { TableIdentifier } from '../../iceberg/catalog/catalog.ts';
import { formatIdentifier } from '../../iceberg/catalog/catalog.ts';
import type { Subject } from './inspection.ts';

export interface BranchName {
  catalog: string;
  identifier: TableIdentifier;
  branch: string;
}

export function branchOf(
  { resources, pipeline }: Subject,
  { iceberg }: Sink,
): BranchName | undefined {
  if (!iceberg) return undefined;
  const table = resources.table(pipeline.metadata.namespace, iceberg.tableRef.name);
  return {
    catalog: table.spec.catalogRef.name,
    identifier: tableIdentifier(table),
    branch: iceberg.branch,
  };
}

export function describeSink(subject: Subject, sink: Sink): string {
  const branch = branchOf(subject, sink);
  if (branch) return `the table ${formatIdentifier(branch.identifier)}`;
  if (subject.warehouse !== undefined) return `the folder ${subject.warehouse}/_sinks/${sink.name}`;
  if (sink.kafka) return `the topic ${sink.kafka.topic}`;
  if (sink.clickhouse)
    return `the ClickHouse table ${sink.clickhouse.database}.${sink.clickhouse.table}`;
  return `the folder ${sink.parquet?.path ?? ''}`;
}
