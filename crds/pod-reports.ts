/** What a pipeline's pods tell the operator. Pods and operator may be of different releases. */
import { z } from 'zod';

export const TELEMETRY_PORT = 9090;

export const tableNotice = z.object({
  kind: z
    .enum(['Differs', 'Migrating'])
    .describe('It differs from its source, or has a column that is being migrated.'),
  table: z.string().describe('The name in the catalog, with its namespace.'),
  message: z.string().describe('The cause, and what to do about it.'),
});

/** A report and a status list no more. */
export const MAX_NOTICES = 50;

export const namedCount = z.object({
  name: z.string().describe('Its path in the record, such as items.element.sku.'),
  count: z.int().describe('How many values, or for a column how many rows.'),
});

/** The fields that no column takes, and the columns that no record fills. */
export const fieldCounts = z.object({ unused: z.array(namedCount), unfilled: z.array(namedCount) });

/** How many partitions a process holds, of how many in the source. Missing in a rebalance. */
const coverage = z.object({ partitions: z.int(), of: z.int() });
const counts = z.record(z.string(), z.number());

/** The answer to `/status`. */
export const progressReport = z.object({
  /** Why ingestion does not work, once the process has got as far as trying. */
  problem: z.string().optional(),
  /** When work that is overdue began. */
  problemSince: z.iso.datetime().optional(),
  /** That problem is its local disk. */
  isDiskFull: z.boolean().optional(),
  /** Over this process's partitions. It is missing unless that of each is known, and recent. */
  lag: z.int().optional(),
  /** The age of the oldest record that it has not committed. It is missing unless that of each partition is known. */
  lagSeconds: z.number().optional(),
  /** Under an envelope, how far its tables are behind their database. */
  delaySeconds: z.number().optional(),
  coverage: coverage.optional(),
  /** Over the whole pipeline, as this process last saw the ledger. */
  ledger: z
    .object({
      written: z.int(),
      deadLettered: z.int(),
      late: z.int().optional(),
      time: z.iso.datetime().optional(),
    })
    .optional(),
  /** The latest that this process knows to be published. */
  watermark: z.iso.datetime().optional(),
  notices: z.array(tableNotice).optional(),
  /** Values that have landed by a rule, over the whole pipeline. */
  substituted: z.number().optional(),
  /** As of `ledger`. */
  fields: fieldCounts.optional(),
});

const tableReport = z.object({
  name: z.string(),
  sinks: z.array(z.string()).optional(),
  rows: z.number(),
  /** Otherwise `rows` is the most that there can be. */
  isExact: z.boolean().optional(),
  files: z.number(),
  deleteFiles: z.number(),
  bytes: z.number(),
  snapshotCount: z.number(),
  /** The latest first. */
  snapshots: z.array(
    z.object({
      time: z.number(),
      operation: z.string(),
      rows: z.number(),
      files: z.number(),
      bytes: z.number(),
    }),
  ),
});

/** What the ledger and the tables say of the whole pipeline. */
const survey = z.object({
  /** That of its figures. */
  time: z.number(),
  /** Why there are no newer ones, or a part is missing. */
  problem: z.string().optional(),
  faults: z.array(z.string()).optional(),
  notChecked: z.array(z.string()).optional(),
  /** Those that the spec allows, and when the last of any was recorded. */
  losses: z.array(z.string()).optional(),
  lostAt: z.number().optional(),
  /** Of the source's offsets, and of the dead letters that have been replayed. */
  outcomes: counts.optional(),
  replayed: counts.optional(),
  sinkRows: counts.optional(),
  /** Those that wait, by reason, and the most frequent kinds of them. */
  deadLetters: counts.optional(),
  letterGroups: z
    .array(
      z.object({ reason: z.string(), count: z.number(), detail: z.string(), first: z.string() }),
    )
    .optional(),
  tables: z.array(tableReport),
  tableCount: z.number().optional(),
});

export const SAMPLE_MS = 5000;

const sample = progressReport
  .pick({ lag: true, lagSeconds: true, coverage: true })
  .extend({ time: z.number(), read: z.number(), written: z.number() });

const tableDelay = z.object({
  sink: z.string(),
  /** Empty for a sink that has only one. */
  table: z.string(),
  /** When the database made the last change that it has. */
  changedAt: z.number().optional(),
  seconds: z.number(),
});

/** The answer to `/activity` and `/survey`. Times are in milliseconds, and rates per second. */
export const activityReport = z.object({
  rates: z.object({
    read: z.number(),
    outcomes: counts,
    sinks: counts,
  }),
  /** The share of the time that fetching has waited. */
  backpressure: z.number(),
  partitions: z.array(
    z.object({
      topic: z.string(),
      partition: z.int(),
      lag: z.int().optional(),
      lagSeconds: z.number().optional(),
      watermark: z.number().optional(),
    }),
  ),
  checkpoints: z.array(
    z.object({
      time: z.number(),
      ms: z.number(),
      result: z.string(),
      offsets: z.number(),
      error: z.string().optional(),
    }),
  ),
  progress: progressReport.optional(),
  /** The oldest first. */
  samples: z.array(sample).optional(),
  /** Only under an envelope. */
  delays: z.array(tableDelay).optional(),
  /** It is missing until the first has been tried. */
  survey: survey.optional(),
});

/** A failed container's termination message. */
export const failureReport = z.object({
  reason: z.string().regex(/^[A-Z][A-Za-z]{0,62}$/),
  message: z.string(),
  /** Starting again will not help until a person acts. */
  lasting: z.boolean(),
});

export type NamedCount = z.output<typeof namedCount>;
export type FieldCounts = z.output<typeof fieldCounts>;
export type TableNotice = z.output<typeof tableNotice>;
export type ProgressReport = z.output<typeof progressReport>;
export type FailureReport = z.output<typeof failureReport>;
export type ActivityReport = z.output<typeof activityReport>;
export type TableReport = z.output<typeof tableReport>;
export type Survey = z.output<typeof survey>;
export type Sample = z.output<typeof sample>;
export type TableDelay = z.output<typeof tableDelay>;
