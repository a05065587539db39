/** The parts of a checkpoint that the simulation replaces. */
import { noOutcomes } from '../../runtime/model/ledger/rows.ts';

export const takes = (table: string, offset: number) => table === 'all' || offset % 2 === 0;

/** In place of step 1: a "file" for each record, named after it. */
export async function stageFiles({ targets }, { ranges }) {
  const partOf = (target) => {
    const paths = ranges.flatMap(({ partition, from, to }) =>
      Array.from({ length: to - from }, (_, index) => from + index)
        .filter((offset) => takes(target.table.identifier.name, offset))
        .map((offset) => `${partition}:${offset}`),
    );
    return { target, name: target.name, files: paths.map(fileAt) };
  };
  const parts = targets.all.map(partOf).filter(({ files }) => files.length > 0);
  const tallies = ranges.map((range) => ({ range, outcomes: noOutcomes(), sinkRows: [] }));
  return { tallies, parts, files: [] };
}

export function fileAt(path: string) {
  const metrics = [
    'columnSizes',
    'valueCounts',
    'nullValueCounts',
    'nanValueCounts',
    'lowerBounds',
    'upperBounds',
  ];
  return {
    ...{
      content: 'data',
      path,
      format: 'PARQUET',
      specId: 0,
      partition: [],
      recordCount: 1,
      sizeInBytes: 1,
    },
    ...Object.fromEntries(metrics.map((name) => [name, new Map()])),
  };
}

/** In place of an Iceberg commit: the same swap, with no manifests. */
export async function commitAppend(catalog, base, { files, prepare }) {
  for (let table = base; ; table = await catalog.loadTable(table.identifier)) {
    const details = prepare(table);
    if (details === 'skip') return { table, committed: false };
    const next = await catalog.swap(table, files, details);
    if (next) return { table: next, committed: true };
  }
}

export const checkAppendable = () => undefined;
