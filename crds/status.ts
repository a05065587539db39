/** What the operator reports of each kind. Status is part of the API. */
import { z } from 'zod';
import { namedCount, tableNotice } from './pod-reports.ts';

const time = z.iso.datetime();

const condition = z.object({
  type: z
    .enum(['Ready', 'Reconciling', 'Stalled', 'Differs', 'Migrating'])
    .describe('All but Ready are present only while true.'),
  status: z.enum(['True', 'False']).describe('Whether the condition holds.'),
  reason: z.string().describe('The cause, as one word.'),
  message: z.string().describe('The cause, and what to do about it.'),
  observedGeneration: z.int().optional().describe('The generation that this was found for.'),
  lastTransitionTime: time.describe('When the status last changed.'),
});

const common = z.object({
  observedGeneration: z
    .int()
    .default(-1)
    .describe('The last generation that was reconciled, or found to be stalled.'),
  conditions: z.array(condition).optional().describe('Ready, and why not.'),
});

const reader = z.object({
  name: z.string().describe('Its name in spec.readers.'),
  principal: z.string().describe('The name of its principal, and of its two roles.'),
  secret: z.string().describe('The Secret with its clientId, clientSecret, uri and warehouse.'),
});

const readerDetails = z.object({
  readers: z.array(reader).optional().describe('What was made for its readers in Polaris.'),
});

const catalogDetails = z.object({
  location: z.string().optional().describe('Where new tables go.'),
  hasS3Keys: z
    .boolean()
    .optional()
    .describe('Whether the spec last applied to Polaris gave pods S3 keys.'),
  ...readerDetails.shape,
});

const principal = z.object({
  catalog: z.string().describe('The IcebergCatalog.'),
  name: z.string().describe('The name of the principal, and of its two roles.'),
  secret: z.string().describe('The Secret with its clientId and clientSecret.'),
});

const maintenance = z.object({
  result: z.enum(['Succeeded', 'Failed']).describe('How the last run ended.'),
  message: z.string().describe('What it did, or why it failed.'),
  lastRunTime: time.describe('When it ended.'),
  lastSuccessTime: time.optional().describe('When a run last succeeded.'),
});

/** Of the kinds that have pods. */
const ownerDetails = z.object({
  maintenance: maintenance.optional().describe('The last run of maintenance.'),
  principals: z.array(principal).optional().describe('What was made for its pods in Polaris.'),
});

const tableDetails = z.object({
  table: z.string().optional().describe('The name in the catalog, with its namespace.'),
  uuid: z.string().optional().describe("The table's UUID."),
  location: z.string().optional().describe("Where the table's files are."),
  rows: z
    .int()
    .optional()
    .describe('Rows in the current snapshot, counting any that equality deletes remove.'),
  files: z.int().optional().describe('Data files in the current snapshot.'),
  sizeBytes: z.int().optional().describe('The size of the files of the current snapshot.'),
  snapshotId: z.string().optional().describe('The current snapshot.'),
  snapshotTime: time.optional().describe('When the current snapshot was committed.'),
  ...ownerDetails.shape,
  ...readerDetails.shape,
});

const incident = z.object({
  reason: z.string().describe('The cause, as one word.'),
  message: z.string().describe('The cause, as last seen.'),
  lasting: z.boolean().describe('Whether a person had to act.'),
  startTime: time.describe('When ingestion was found not to work.'),
  endTime: time.optional().describe('When it worked again, or was suspended.'),
});

const pipelineDetails = z.object({
  replicas: z.int32().optional().describe('Pods that exist.'),
  readyReplicas: z.int32().optional().describe('Pods that can ingest.'),
  selector: z.string().optional().describe('The label selector of the pods, for autoscalers.'),
  lag: z
    .int()
    .optional()
    .describe('Offsets at the broker that are not yet committed. Absent while unknown.'),
  lagSeconds: z
    .int()
    .optional()
    .describe('The age of the oldest record that is not yet committed. Absent while unknown.'),
  delaySeconds: z
    .int()
    .optional()
    .describe('For a change stream, how far the tables are behind their database.'),
  recordsWritten: z.int().optional().describe('Records written since the ledger began.'),
  deadLetters: z.int().optional().describe('Records dead-lettered since the ledger began.'),
  lateRecords: z.int().optional().describe('Records that came behind the watermark.'),
  watermark: time
    .optional()
    .describe('Every sink has all the records from before this event time.'),
  substitutedValues: z
    .int()
    .optional()
    .describe('Values that Iceberg lacks, which have landed by a rule.'),
  unusedFields: z
    .array(namedCount)
    .optional()
    .describe('Fields whose values no column has taken, since the ledger began.'),
  unfilledColumns: z
    .array(namedCount)
    .optional()
    .describe('Columns for which no record has had a value.'),
  notices: z
    .array(tableNotice)
    .optional()
    .describe('The tables behind the conditions Differs and Migrating.'),
  incidents: z
    .array(incident)
    .optional()
    .describe('The last ten times that it did not ingest, the latest first.'),
  lastCheckpointTime: time.optional().describe('When the ledger was last committed to.'),
  ...ownerDetails.shape,
});

const REPORTED = 'What the operator last found.';

export const STATUS_SCHEMAS = {
  IcebergCatalog: common.extend(catalogDetails.shape).describe(REPORTED),
  IcebergTable: common.extend(tableDetails.shape).describe(REPORTED),
  StreamingPipeline: common.extend(pipelineDetails.shape).describe(REPORTED),
};

export type Condition = z.output<typeof condition>;
export type CommonStatus = z.output<typeof common>;
export type CatalogDetails = z.output<typeof catalogDetails>;
export type TableDetails = z.output<typeof tableDetails>;
export type PipelineDetails = z.output<typeof pipelineDetails>;
export type Principal = z.output<typeof principal>;
export type ReaderStatus = z.output<typeof reader>;
export type ReaderDetails = z.output<typeof readerDetails>;
export type OwnerDetails = z.output<typeof ownerDetails>;
export type Incident = z.output<typeof incident>;
