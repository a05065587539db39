/**
 * Keeps a paused writer from committing files that orphan removal has taken. A file that waits for a
 * commit has a stamp in its name. Before orphan removal deletes one, it commits a snapshot that raises
 * the table's fence to that stamp. That fails every commit in flight, and a retry sees the fence.
 * Stamps are times only so that writers at work stay ahead of it: safety needs no clock.
 */
import pLimit from 'p-limit';
import { formatIdentifier, type Table } from '../catalog/catalog.ts';
import { IcebergError } from '../errors.ts';
import type { TableMetadata } from '../spec/metadata.ts';
import { countProperty } from '../spec/properties.ts';

export const ORPHAN_FENCE = 'frazil.orphan-fence';
const STAMPED = /frazil-t(\d{1,16})-[^/]*$/;
/** The least age of an orphan, in microseconds. */
const ORPHAN_AGE = 3_600_000_000;
const PARALLEL_LOOKUPS = 8;

/** The files must be written again, under a new stamp. */
export class FilesRemoved extends IcebergError {
  constructor({ identifier }: Table, location: string) {
    const name = formatIdentifier(identifier);
    super('Rejected', `orphan removal took ${location} before it was committed to ${name}`);
  }
}

export function fenceOf({ properties }: TableMetadata): number {
  return countProperty(properties, ORPHAN_FENCE, 0);
}

/** In microseconds, as a checkpoint's id is. */
export function newStamp(metadata: TableMetadata): number {
  return Math.max(Date.now() * 1000, fenceOf(metadata) + 1);
}

export function stampedPrefix(stamp: number): string {
  return `frazil-t${stamp}-`;
}

export function stampOf(location: string): number | undefined {
  const stamp = Number(STAMPED.exec(location)?.[1]);
  return Number.isSafeInteger(stamp) ? stamp : undefined;
}

/** One of these files that is gone, or may go at any moment. */
export async function findRemoved(
  { metadata, storage }: Table,
  locations: string[],
): Promise<string | undefined> {
  const upTo = (limit: number): string[] =>
    locations.filter((location) => (stampOf(location) ?? Infinity) <= limit);
  const [fenced] = upTo(fenceOf(metadata));
  if (fenced !== undefined) return fenced;
  // Other engines' cleaners raise no fence.
  const old = upTo(Date.now() * 1000 - ORPHAN_AGE);
  const present = await pLimit(PARALLEL_LOOKUPS).map(old, (location) => storage.exists(location));
  return old.find((_, index) => !present[index]);
}
