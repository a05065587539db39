/** What the simulation has in place of Parquet files and manifests. */

export const takes = (table: string, offset: number) => table === 'all' || offset % 2 === 0;

/** A "file" for each row that the query lists, named after it. */
export const writeDataFiles = async ({ query }) => query.split(' ').filter(Boolean).map(fileAt);

export function fileAt(path: string) {
  const metrics = [
    ...['columnSizes', 'valueCounts', 'nullValueCounts', 'nanValueCounts'],
    ...['lowerBounds', 'upperBounds'],
  ];
  return {
    ...{ content: 'data', path, format: 'PARQUET', specId: 0, partition: [] },
    ...{ recordCount: 1, sizeInBytes: 1 },
    ...Object.fromEntries(metrics.map((name) => [name, new Map()])),
  };
}

/** The same swap as an Iceberg commit. */
export async function commitSnapshot(catalog, base, { files, prepare }) {
  for (let table = base; ; table = await catalog.loadTable(table.identifier)) {
    const details = prepare(table);
    if (details === 'skip') return { table, committed: false };
    const next = await catalog.swap(table, files, details);
    if (next) return { table: next, committed: true };
  }
}

export const checkAppendable = () => undefined;
export const checkFilesArePlain = () => undefined;
export const openDeclaredTable = (catalog, _, { metadata }) => catalog.view(metadata.name);
export const WRITER_SETTINGS = {};
