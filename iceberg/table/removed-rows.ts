/** Counts the rows that were removed on purpose, so that an audit can tell them from lost ones. */
import type { Properties, Snapshot, TableMetadata } from '../spec/metadata.ts';
import { countProperty } from '../spec/properties.ts';

const REMOVED_ROWS = 'frazil.removed-rows';
const REMOVED_BY = 'frazil.removed-by';

export type RemovalCause = 'delete' | 'retention' | 'replay';

function propertyOf(branch: string): string {
  return `${REMOVED_ROWS}/${encodeURIComponent(branch)}`;
}

/** Over the branch's whole life: a property outlasts the snapshots. */
export function removedRows({ properties }: TableMetadata, branch: string): number {
  return countProperty(properties, propertyOf(branch), 0);
}

export function isRemoval({ summary }: Snapshot): boolean {
  return REMOVED_BY in summary;
}

/** What the commit that removes them records. */
export function removalNotes(
  metadata: TableMetadata,
  { branch, cause, rows }: { branch: string; cause: RemovalCause; rows: number },
): { summary: Properties; setProperties: Properties } {
  return {
    summary: { [REMOVED_BY]: cause, [REMOVED_ROWS]: String(rows) },
    setProperties: { [propertyOf(branch)]: String(removedRows(metadata, branch) + rows) },
  };
}
