import { type DataFile, isVector } from '../spec/data-file.ts';
import { literalToJson } from '../spec/data-file-json.ts';
import type { Properties, Snapshot } from '../spec/metadata.ts';

/** Java's names for what is removed. */
const REMOVED: Partial<Record<string, string>> = { 'data-files': 'deleted', records: 'deleted' };
const WITHOUT_TOTAL = ['position-delete-files', 'equality-delete-files', 'dvs'];

/** A snapshot's summary, with the counts and totals that Iceberg Java keeps. */
export function summarize(
  files: DataFile[],
  parent: Snapshot | undefined,
  removedFiles: DataFile[] = [],
): Properties {
  const [added, removed] = [countsOf(files), countsOf(removedFiles)];
  const partitions = [...files, ...removedFiles].map((file) =>
    JSON.stringify([file.specId, file.partition.map(literalToJson)]),
  );
  const summary: Properties = {
    operation: operationOf(files, removedFiles),
    'changed-partition-count': String(new Set(partitions).size),
  };
  for (const [name, count] of Object.entries(added)) {
    const lost = removed[name] ?? 0;
    if (count > 0) summary[`added-${name}`] = String(count);
    if (lost > 0) summary[`${REMOVED[name] ?? 'removed'}-${name}`] = String(lost);
    // A total that the parent lacks stays unknown.
    const before = parent ? (parent.summary[`total-${name}`] ?? '') : '0';
    if (WITHOUT_TOTAL.includes(name) || !/^\d+$/.test(before)) continue;
    summary[`total-${name}`] = String(BigInt(before) + BigInt(count - lost));
  }
  return summary;
}

function countsOf(files: DataFile[]): Record<string, number> {
  const data = files.filter((file) => file.content === 'data');
  const positionDeletes = files.filter((file) => file.content === 'position-deletes');
  const equalityDeletes = files.filter((file) => file.content === 'equality-deletes');
  const vectors = positionDeletes.filter(isVector).length;
  return {
    'data-files': data.length,
    'delete-files': files.length - data.length,
    records: recordCountOf(data),
    'files-size': files.reduce((total, file) => total + (file.contentSize ?? file.sizeInBytes), 0),
    'position-deletes': recordCountOf(positionDeletes),
    'equality-deletes': recordCountOf(equalityDeletes),
    'position-delete-files': positionDeletes.length - vectors,
    dvs: vectors,
    'equality-delete-files': equalityDeletes.length,
  };
}

function operationOf(added: DataFile[], removed: DataFile[]): string {
  const isData = ({ content }: DataFile): boolean => content === 'data';
  if (removed.length === 0 && added.every(isData)) return 'append';
  return added.some(isData) ? 'overwrite' : 'delete';
}

export function recordCountOf(files: DataFile[]): number {
  return files.reduce((total, { recordCount }) => total + recordCount, 0);
}
