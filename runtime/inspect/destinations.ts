/** Where the spec, as it now stands, sends each sink's rows. */
import type { Sink } from '../../crds/pipeline-sinks.ts';
import { formatIdentifier } from '../../iceberg/catalog/catalog.ts';
import { branchOf } from '../sinks/iceberg/branches.ts';
import type { Subject } from '../tools/inspection.ts';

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
