/** Where the spec, as it now stands, sends each sink's rows. */
import type { Sink } from '../../crds/pipeline-sinks.ts';
import { tableIdentifier } from '../../crds/table-definition.ts';
import type { TableIdentifier } from '../../iceberg/catalog/catalog.ts';
import { formatIdentifier, parseIdentifier } from '../../iceberg/catalog/catalog.ts';
import type { LedgerState } from '../ledger/state.ts';
import type { Subject } from './inspection.ts';

export interface BranchName {
  catalog: string;
  identifier: TableIdentifier;
  branch: string;
}

function branchOf({ resources, pipeline }: Subject, { iceberg }: Sink): BranchName | undefined {
  if (!iceberg?.tableRef) return undefined;
  const table = resources.table(pipeline.metadata.namespace, iceberg.tableRef.name);
  return {
    catalog: table.spec.catalogRef.name,
    identifier: tableIdentifier(table),
    branch: iceberg.branch,
  };
}

/** Its one table or, for a dynamic sink, those that the ledger lists. */
export function branchesOfSink(subject: Subject, state: LedgerState, sink: Sink): BranchName[] {
  const { dynamic, branch = '' } = sink.iceberg ?? {};
  if (!dynamic) return [branchOf(subject, sink)].filter((each) => each !== undefined);
  return state.tablesOf(sink.name).map((name) => ({
    catalog: dynamic.catalogRef.name,
    identifier: parseIdentifier(name),
    branch,
  }));
}

export function describeSink(subject: Subject, sink: Sink): string {
  const branch = branchOf(subject, sink);
  if (branch) return `the table ${formatIdentifier(branch.identifier)}`;
  const { dynamic } = sink.iceberg ?? {};
  if (dynamic) return `the table ${dynamic.namespace}.${dynamic.table}`;
  if (subject.warehouse !== undefined) return `the folder ${subject.warehouse}/_sinks/${sink.name}`;
  if (sink.kafka) return `the topic ${sink.kafka.topic}`;
  if (sink.clickhouse)
    return `the ClickHouse table ${sink.clickhouse.database}.${sink.clickhouse.table}`;
  return `the folder ${sink.parquet?.path ?? ''}`;
}
