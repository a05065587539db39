/** `spec.maintenance`, of a table and of a pipeline. */
import { z } from 'zod';
import { columnName, duration, text } from './fields.ts';
import { pipelinePod } from './pipeline-pod.ts';
import { durationMs } from './units.ts';

export const DEFAULT_LEDGER_DETAIL = '7d';
const DEFAULT_DELETED_KEYS = '7d';
const CRON = /^(@(hourly|daily|weekly|monthly)|[\w*,/?-]+( +[\w*,/?-]+){4})$/;

export const snapshotAge = duration('0s', '3650d');
/** Another engine's files are orphans until it commits them. */
export const orphanAge = duration('1h', '3650d');

export const rowAge = duration('1s', '36500d');

const retention = z.strictObject({
  column: columnName.describe('A timestamp or date column. A row with none stays.'),
  olderThan: rowAge.describe('The age at which a row is deleted.'),
});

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
  retention: retention
    .optional()
    .describe("Deletes old rows; for a pipeline, its dynamic tables'."),
  pod: pipelinePod.optional().describe('Changes to its pods; for a pipeline, by default spec.pod.'),
});

export const pipelineMaintenance = tableMaintenance.extend({
  keepLedgerDetailFor: duration('0s', '3650d')
    .optional()
    .describe(
      `How long the ledger keeps a row for each checkpoint; by default ${DEFAULT_LEDGER_DETAIL}.`,
    ),
  keepDeletedKeysFor: rowAge
    .optional()
    .describe(
      `How long a deleted key is guarded against older changes; by default ${DEFAULT_DELETED_KEYS}, or badRecords.retention if that is longer.`,
    ),
});

export type Maintenance = z.output<typeof tableMaintenance>;

export function deletedKeysAge(spec: {
  maintenance?: { keepDeletedKeysFor?: string | undefined } | undefined;
  badRecords: { retention?: string | undefined };
}): string {
  const { retention = DEFAULT_DELETED_KEYS } = spec.badRecords;
  const longer =
    durationMs(retention) > durationMs(DEFAULT_DELETED_KEYS) ? retention : DEFAULT_DELETED_KEYS;
  return spec.maintenance?.keepDeletedKeysFor ?? longer;
}
