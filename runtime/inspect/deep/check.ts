import { deadLetterTable, ledgerCatalogName } from '../../../crds/pipeline-tables.ts';
import { formatIdentifier } from '../../../iceberg/catalog/catalog.ts';
import { MAIN_BRANCH } from '../../../iceberg/spec/metadata.ts';
import { fileSinkOf } from '../../sinks/files/file-sink.ts';
import { Folders } from '../../sinks/files/folders.ts';
import { type Findings, joinFindings } from '../accounts.ts';
import { type BranchName, branchesOfSink } from '../destinations.ts';
import type { Inspection } from '../inspection.ts';
import { unlessRefused } from '../refusals.ts';
import { checkBroker } from './broker.ts';
import { Expected } from './expected.ts';
import { checkFolder } from './folders.ts';
import { checkTable } from './tables.ts';

/** Checks the ledger against the tables, the Parquet files and the broker. */
export async function checkDeeply(
  inspection: Inspection,
  unpublished: ReadonlySet<number>,
): Promise<Findings> {
  const expected = new Expected(inspection, unpublished);
  const folders = new Folders(inspection.catalogs, inspection);
  const all: Findings[] = [];
  try {
    for (const { branch, sinks } of branchesOf(inspection))
      all.push(
        await unlessRefused(
          formatIdentifier(branch.identifier),
          checkTable(inspection, expected, branch, sinks),
        ),
      );
    for (const sink of inspection.pipeline.spec.sinks) {
      const files = sink.parquet && fileSinkOf(inspection.pipeline, sink, folders);
      if (files)
        all.push(
          await unlessRefused(files.root, checkFolder(inspection, expected, files, sink.name)),
        );
    }
    all.push(await unlessRefused('the source', checkBroker(inspection)));
  } finally {
    folders.close();
  }
  return joinFindings(all);
}

/** Each with the sinks that write to it; the dead letters' has none. */
function branchesOf(inspection: Inspection): { branch: BranchName; sinks: string[] }[] {
  const { resources, pipeline, deadLetters } = inspection;
  const branches = new Map<string, { branch: BranchName; sinks: string[] }>();
  for (const sink of pipeline.spec.sinks) {
    for (const branch of branchesOfSink(inspection, inspection.state, sink)) {
      const key = JSON.stringify(branch);
      branches.set(key, { branch, sinks: [...(branches.get(key)?.sinks ?? []), sink.name] });
    }
  }
  const letters = {
    catalog: ledgerCatalogName(resources, pipeline),
    identifier: deadLetterTable(pipeline).identifier,
    branch: MAIN_BRANCH,
  };
  const hasLetters = deadLetters !== undefined || pipeline.spec.badRecords.policy === 'DeadLetter';
  return [...branches.values(), ...(hasLetters ? [{ branch: letters, sinks: [] }] : [])];
}
