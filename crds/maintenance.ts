/** `spec.maintenance`, of a table and of a pipeline. */
import { z } from 'zod';
import { duration, text } from './fields.ts';
import { pipelinePod } from './pipeline-pod.ts';

export const DEFAULT_LEDGER_DETAIL = '7d';
const CRON = /^(@(hourly|daily|weekly|monthly)|[\w*,/?-]+( +[\w*,/?-]+){4})$/;

export const snapshotAge = duration('0s', '3650d');
/** Another engine's files are orphans until it commits them. */
export const orphanAge = duration('1h', '3650d');

export const tableMaintenance = z.strictObject({
  schedule: text(128)
    .regex(CRON, 'must be a cron schedule, such as "0 * * * *"')
    .optional()
    .describe('When the operator runs it, in UTC; by default once an hour.'),
  suspend: z.boolean().optional().describe('Starts no more runs.'),
  compact: z.boolean().optional().describe('False leaves the data files as they are.'),
  expireSnapshotsOlderThan: snapshotAge
    .optional()
    .describe("By default the table's history.expire.max-snapshot-age-ms, or 5d."),
  retainSnapshots: z
    .int32()
    .min(1)
    .optional()
    .describe(
      "How many stay on a branch, however old; by default the table's history.expire.min-snapshots-to-keep, or 1.",
    ),
  removeOrphansOlderThan: orphanAge
    .optional()
    .describe('The age at which a file that nothing refers to is deleted; by default 3d.'),
  pod: pipelinePod.optional().describe('Changes to its pods; for a pipeline, by default spec.pod.'),
});

export const pipelineMaintenance = tableMaintenance.extend({
  keepLedgerDetailFor: duration('0s', '3650d')
    .optional()
    .describe(
      `How long the ledger keeps a row for each checkpoint; by default ${DEFAULT_LEDGER_DETAIL}.`,
    ),
});

export type Maintenance = z.output<typeof tableMaintenance>;
