/** A commit, in the REST protocol's terms. Catalogs without a server apply these themselves. */
import type { Properties, Snapshot, SnapshotRef } from './metadata.ts';

export type TableRequirement =
  | { type: 'assert-table-uuid'; uuid: string }
  | { type: 'assert-ref-snapshot-id'; ref: string; 'snapshot-id': bigint | null };

export type TableUpdate =
  | { action: 'add-snapshot'; snapshot: Snapshot }
  | ({ action: 'set-snapshot-ref'; 'ref-name': string } & SnapshotRef)
  | { action: 'set-properties'; updates: Properties }
  | { action: 'remove-properties'; removals: string[] };

export interface TableChange {
  requirements: TableRequirement[];
  updates: TableUpdate[];
}
