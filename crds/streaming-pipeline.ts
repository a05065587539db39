import { z } from 'zod';
import {
  apiVersion,
  columnName,
  dnsLabel,
  duration,
  MAX_COLUMNS,
  metadata,
  reference,
  shortName,
  size,
  sqlExpression,
  status,
  text,
  uniqueNames,
} from './fields.ts';
import { pipelinePod } from './pipeline-pod.ts';
import { pipelineSource } from './pipeline-source.ts';

const computedColumn = z.strictObject({
  name: columnName.describe("The column's name."),
  expression: sqlExpression.describe('The DuckDB SQL expression that gives its value.'),
});

const computedColumns = z
  .array(computedColumn)
  .max(MAX_COLUMNS)
  .superRefine(uniqueNames)
  .default([]);

const eventTime = z.strictObject({
  column: columnName.describe('The column that says when the event happened.'),
  maxOutOfOrderness: duration('0s', '365d')
    .default('0s')
    .describe('How far the watermark stays behind the latest event time.'),
});

const transform = z.strictObject({
  filter: sqlExpression.optional().describe('A SQL condition; only records that meet it are kept.'),
  columns: computedColumns.describe('Columns computed for every sink.'),
});

const icebergSink = z.strictObject({
  tableRef: reference.describe('The IcebergTable to write to.'),
  branch: text(255)
    .regex(/^[^\s\p{Cc}]+$/u, 'must not hold spaces or control characters')
    .default('main')
    .describe('The branch to commit to.'),
  mode: z.enum(['append']).default('append').describe('How rows are written.'),
});

const sink = z.strictObject({
  name: shortName.describe("The sink's name, unique within the pipeline."),
  when: sqlExpression.optional().describe('A SQL condition; the sink takes records that meet it.'),
  columns: computedColumns.describe('Columns computed for this sink alone.'),
  iceberg: icebergSink.describe('Writes to an Iceberg table.'),
});

const badRecords = z.strictObject({
  policy: z
    .enum(['DeadLetter', 'Stop'])
    .default('DeadLetter')
    .describe('DeadLetter keeps the record in a dead-letter table; Stop halts the pipeline at it.'),
});

const checkpoint = z.strictObject({
  interval: duration('1ms', '24h').default('30s').describe('How often to commit.'),
  minPause: duration('0s', '24h')
    .default('0s')
    .describe('The least time from the end of one checkpoint to the start of the next.'),
  timeout: duration('1ms', '24h')
    .default('10m')
    .describe('How long a checkpoint may take before it counts as failed.'),
  tolerableFailures: z
    .int32()
    .min(0)
    .default(3)
    .describe('How many checkpoints in a row may fail.'),
  maxSpoolSize: size('1', '1Ti')
    .default('512Mi')
    .describe('A checkpoint starts early once this much waits on local disk.'),
  catalogRef: reference
    .optional()
    .describe("The IcebergCatalog that holds the ledger; by default the first Iceberg sink's."),
});

const spec = z.strictObject({
  replicas: z.int().min(0).max(1000).default(1).describe('How many pods share the partitions.'),
  suspend: z
    .boolean()
    .default(false)
    .describe('Stops the pods, and so ingestion, until it is false again.'),
  pod: pipelinePod.optional().describe('Changes to the pods that the operator starts.'),
  source: pipelineSource.describe('Where records come from, and how they are read.'),
  eventTime: eventTime.optional().describe('The time that the watermark follows.'),
  transform: transform.prefault({}).describe('What is done to records before any sink.'),
  sinks: z.array(sink).min(1).max(64).superRefine(uniqueNames).describe('Where records go.'),
  badRecords: badRecords.prefault({}).describe('What to do with a record that cannot be stored.'),
  checkpoint: checkpoint.prefault({}).describe('When and where progress is committed.'),
});

export const streamingPipelineSchema = z
  .strictObject({
    apiVersion,
    kind: z.literal('StreamingPipeline').describe('The kind of resource.'),
    metadata: metadata
      .extend({ name: dnsLabel.describe("The pipeline's name, which also keys its ledger.") })
      .describe('Standard Kubernetes metadata.'),
    spec: spec.describe('The source, the transform and the sinks.'),
    status,
  })
  .describe('Lands Kafka topics in Iceberg tables, exactly once.');

export type StreamingPipeline = z.output<typeof streamingPipelineSchema>;
