import type { TableDefinition } from './new-metadata.ts';

export const LAYOUT_PARTS = ['primaryKey', 'partitionBy', 'sortBy'] as const;

export type LayoutPart = (typeof LAYOUT_PARTS)[number];

/** What someone wants of a table that others may shape too. Its field ids are its own, not the table's. */
export interface TableDeclaration extends TableDefinition {
  /** The table property that remembers what this declarer last asked for. */
  claimProperty: string;
  /** The names that top-level columns had before, by the names that they have now. */
  formerNames: ReadonlyMap<string, string>;
  /** The parts that it speaks of, even if only to say that there is none. */
  stated: LayoutPart[];
}
