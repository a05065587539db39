/** What a ledger remembers of a table that it has decided rows for, so that a change to it shows. */
import { z } from 'zod';
import type { TargetName } from '../../../crds/pipeline-tables.ts';
import { formatIdentifier } from '../../../iceberg/catalog/catalog.ts';
import { offsetRange } from './offset-ranges.ts';

/** A branch by its name, whichever table has that name now. */
export type BranchName = Omit<TargetName, 'uuid'>;

export const targetRecord = z.object({
  uuid: z.string(),
  /** The earliest checkpoint that went there. */
  first: z.int(),
  /** The sequence number of a snapshot that was seen to be published. */
  sequence: z.int().optional(),
  /** Where one range of the latest checkpoint that went there ends. */
  last: z
    .object({
      topic: z.string(),
      partition: z.int(),
      epoch: z.int(),
      offset: z.int(),
      checkpoint: z.int(),
    })
    .optional(),
  /** One that a process stopped at, kept since the snapshots that show it will expire. */
  rollback: z.object({ sequence: z.int(), offsets: z.array(offsetRange) }).optional(),
  /** A replay has accepted the rollback of the snapshot with this sequence number. */
  acceptedRollback: z.int().optional(),
  /** Of the last snapshot that this rollback left, which must stay until another is published. */
  keptSequenceNumber: z.int().optional(),
});

export type TargetRecord = z.output<typeof targetRecord>;

export interface TargetNote {
  name: BranchName;
  record: TargetRecord;
}

export function branchKey({ catalog, identifier, branch }: BranchName): string {
  return `${catalog}/${formatIdentifier(identifier)}/${encodeURIComponent(branch)}`;
}

/** Several processes write to one table, and each knows only its own part. */
export function mergeRecords(stored: TargetRecord | undefined, seen: TargetRecord): TargetRecord {
  if (stored?.uuid !== seen.uuid) return seen;
  return {
    ...stored,
    first: Math.min(stored.first, seen.first),
    sequence: Math.max(stored.sequence ?? 0, seen.sequence ?? 0) || undefined,
    last: seen.last ?? stored.last,
    // A table that takes a checkpoint has been restored.
    rollback: seen.last ? undefined : (seen.rollback ?? stored.rollback),
  };
}
