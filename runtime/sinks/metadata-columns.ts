import type { SinkSpec } from '../../crds/pipeline-sinks.ts';
import type { PipelineSpec } from '../../crds/streaming-pipeline.ts';

/** Makes a test of whether a sink fills a column with just `_topic`, `_partition` or `_offset`. */
export function metadataTest(
  { transform }: PipelineSpec,
  sink: SinkSpec | undefined,
): (column: string, name: string) => boolean {
  const expressions = new Map(
    [...transform.columns, ...(sink?.columns ?? [])].map(({ name, expression }) => [
      name.toLowerCase(),
      expression.trim().replaceAll('"', '').toLowerCase(),
    ]),
  );
  return (column, name) => (expressions.get(column.toLowerCase()) ?? column.toLowerCase()) === name;
}
