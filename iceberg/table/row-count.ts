import type { Snapshot } from '../spec/metadata.ts';

/**
 * How many rows a snapshot has, by its summary. With equality deletes, which may each remove any
 * number, it is the most that there can be. Undefined if its engine left the total out.
 */
export function rowCountOf({ summary }: Snapshot): { rows: number; isExact: boolean } | undefined {
  const total = (name: string): number => Number(summary[`total-${name}`] ?? 0);
  const rows = Number(summary['total-records']) - total('position-deletes');
  if (!Number.isSafeInteger(rows)) return undefined;
  return { rows: Math.max(0, rows), isExact: total('equality-deletes') === 0 };
}
