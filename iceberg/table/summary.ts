import { literalToJson } from '../spec/data-file-json.ts';
import type { DataFile } from '../spec/data-file.ts';
import type { Properties, Snapshot } from '../spec/metadata.ts';

/** A snapshot's summary, with the counts and totals that Iceberg Java keeps. */
export function summarize(files: DataFile[], parent: Snapshot | undefined): Properties {
  const data = files.filter((file) => file.content === 'data');
  const positionDeletes = files.filter((file) => file.content === 'position-deletes');
  const equalityDeletes = files.filter((file) => file.content === 'equality-deletes');
  const added = {
    'data-files': data.length,
    'delete-files': files.length - data.length,
    records: sum(data, 'recordCount'),
    'files-size': sum(files, 'sizeInBytes'),
    'position-deletes': sum(positionDeletes, 'recordCount'),
    'equality-deletes': sum(equalityDeletes, 'recordCount'),
  };
  const addedWithoutTotal = {
    'position-delete-files': positionDeletes.length,
    'equality-delete-files': equalityDeletes.length,
  };
  const partitions = files.map((file) =>
    JSON.stringify([file.specId, file.partition.map(literalToJson)]),
  );

  const summary: Properties = {
    operation: operationOf(data.length, added['delete-files']),
    'changed-partition-count': String(new Set(partitions).size),
  };
  for (const [name, count] of Object.entries({ ...added, ...addedWithoutTotal })) {
    if (count > 0) summary[`added-${name}`] = String(count);
  }
  for (const [name, count] of Object.entries(added)) {
    // A total that the parent lacks stays unknown.
    const before = parent ? (parent.summary[`total-${name}`] ?? '') : '0';
    if (/^\d+$/.test(before)) summary[`total-${name}`] = String(BigInt(before) + BigInt(count));
  }
  return summary;
}

function operationOf(dataFiles: number, deleteFiles: number): string {
  if (deleteFiles === 0) return 'append';
  return dataFiles === 0 ? 'delete' : 'overwrite';
}

function sum(files: DataFile[], figure: 'recordCount' | 'sizeInBytes'): number {
  return files.reduce((total, file) => total + file[figure], 0);
}
