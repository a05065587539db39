/** Holds an Iceberg table to the ledger, by its metadata and by which of its files exist. */
import pLimit from 'p-limit';
import { pipelineId } from '../../../crds/pipeline-tables.ts';
import { type PipelineSpec, readsChanges } from '../../../crds/streaming-pipeline.ts';
import { formatIdentifier, type Table } from '../../../iceberg/catalog/catalog.ts';
import { findTable } from '../../../iceberg/catalog/ensure.ts';
import type { DataFile } from '../../../iceberg/spec/data-file.ts';
import { ancestryOf, headOf } from '../../../iceberg/spec/metadata.ts';
import { liveFiles } from '../../../iceberg/table/scan.ts';
import { CHECKPOINT_ID_SUMMARY } from '../../ledger/ledger.ts';
import { Receipts } from '../../targets/receipts.ts';
import type { Finding, Findings } from '../accounts.ts';
import type { BranchName } from '../destinations.ts';
import type { Inspection } from '../inspection.ts';
import { addCount, type Counts, type Expected } from './expected.ts';

const CONCURRENT_LOOKS = 16;

export async function checkTable(
  inspection: Inspection,
  expected: Expected,
  { catalog, identifier, branch }: BranchName,
  sinks: string[],
): Promise<Findings> {
  const { catalogs, pipeline } = inspection;
  const place = formatIdentifier(identifier);
  const table = await findTable(
    await catalogs.open(pipeline.metadata.namespace, catalog),
    identifier,
  );
  if (!table)
    return {
      faults: [{ kind: 'missing', place, message: 'the table does not exist' }],
      notes: [],
      unchecked: [],
    };

  const head = headOf(table.metadata, branch);
  const files = head ? await liveFiles(table, head) : [];
  if (!keepsOneRowEach(pipeline.spec, sinks))
    return { faults: await checkFiles(table, files, place), notes: [], unchecked: [] };
  const history = [...ancestryOf(table.metadata, head)].slice(0, head ? undefined : 0);
  const found: Counts = new Map();
  for (const { summary } of history.filter(
    (each) => each.summary['frazil.pipeline'] === pipelineId(pipeline),
  )) {
    addCount(found, Number(summary[CHECKPOINT_ID_SUMMARY]), Number(summary['added-records'] ?? 0));
  }
  // What came before went to whichever table the sink had then.
  const { first = 0 } = new Receipts(table.metadata.properties, pipelineId(pipeline), branch);
  const wanted = await expected.counts(sinks);
  const isHistoryWhole = history.at(-1)?.['parent-snapshot-id'] === undefined;
  const faults = [
    ...(await checkFiles(table, files, place)),
    ...(await expected.compare(place, wanted, found, (id) => isHistoryWhole && id >= first)),
  ];

  const due = new Map([
    ...[...wanted].filter(([id]) => id >= first && expected.isPublished(id)),
    ...[...found].filter(([id]) => !expected.isFolded(id)),
  ]);
  const written = [...due.values()].reduce((sum, rows) => sum + rows, 0);
  const held = files.reduce(
    (sum, file) => sum + (file.content === 'data' ? file.recordCount : 0),
    0,
  );
  const message = `the pipeline wrote ${written} rows, and its data files hold ${held}`;
  if (held < written) faults.push({ kind: 'missing', place, message });
  return {
    faults,
    notes: held > written && faults.length === 0 ? [{ kind: 'foreign', place, message }] : [],
    unchecked: [],
  };
}

/** Whether each record that the sinks took is one row, for good. */
function keepsOneRowEach(spec: PipelineSpec, sinks: string[]): boolean {
  const replaces = ({ name, iceberg }: PipelineSpec['sinks'][number]): boolean =>
    sinks.includes(name) &&
    (iceberg?.mode === 'upsert' ||
      readsChanges(spec) ||
      spec.transform.deduplicate?.keep === 'last');
  return !spec.sinks.some(replaces);
}

async function checkFiles(
  { storage }: Table,
  files: DataFile[],
  place: string,
): Promise<Finding[]> {
  const faults: Finding[] = [];
  const paths = new Set<string>();
  for (const { path } of files) {
    if (paths.has(path))
      faults.push({ kind: 'duplicate', place, message: `it lists the file ${path} twice` });
    paths.add(path);
  }
  await pLimit(CONCURRENT_LOOKS).map(paths, async (path) => {
    if (!(await storage.exists(path)))
      faults.push({ kind: 'missing', place, message: `its file ${path} is gone` });
  });
  return faults;
}
