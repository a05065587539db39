import { formatIdentifier } from '../../../iceberg/catalog/catalog.ts';
import { type BranchName, branchKey } from '../../model/ledger/target-record.ts';
import { fileSinkOf } from '../../sinks/parquet/folder.ts';
import { Folders } from '../../config/folders.ts';
import { branchesOfSink, deadLetterBranch } from '../../sinks/iceberg/branches.ts';
import { type Findings, joinFindings } from '../../tools/audit/accounts.ts';
import type { Delivery } from '../../tools/audit/delivery.ts';
import type { Inspection } from '../../tools/inspection.ts';
import { unlessRefused } from '../../sinks/audit/refusals.ts';
import { checkBroker } from '../../tools/audit/broker.ts';
import { Expected } from '../../sinks/audit/expected.ts';
import { checkFolder } from '../../sinks/parquet/audit.ts';
import { checkLiveSinks } from './sinks/check.ts';
import { checkTable } from '../../sinks/iceberg/audit.ts';

/** Checks the ledger against the tables, the other sinks and the broker. */
export async function checkDeeply(
  inspection: Inspection,
  { unpublished, passedOver }: Delivery,
): Promise<Findings> {
  const expected = new Expected(inspection, unpublished);
  const folders = new Folders(inspection.catalogs, inspection);
  const all: Findings[] = [];
  try {
    for (const { branch, sinks } of branchesOf(inspection, passedOver))
      all.push(
        await unlessRefused(
          formatIdentifier(branch.identifier),
          checkTable(inspection, expected, branch, sinks),
        ),
      );
    for (const sink of inspection.pipeline.spec.sinks) {
      const files = fileSinkOf(inspection.pipeline, sink, folders);
      if (files)
        all.push(
          await unlessRefused(files.root, checkFolder(inspection, expected, files, sink.name)),
        );
    }
    if (!folders.areLocal) all.push(await checkLiveSinks(inspection));
    all.push(await unlessRefused('the source', checkBroker(inspection)));
  } finally {
    folders.close();
  }
  return joinFindings(all);
}

/** Each with the sinks that write to it; the dead letters' has none. */
function branchesOf(
  inspection: Inspection,
  passedOver: Set<string>,
): { branch: BranchName; sinks: string[] }[] {
  const { pipeline, deadLetters } = inspection;
  const branches = new Map<string, { branch: BranchName; sinks: string[] }>();
  for (const sink of pipeline.spec.sinks) {
    for (const branch of branchesOfSink(inspection, inspection.state, sink)) {
      const key = branchKey(branch);
      branches.set(key, { branch, sinks: [...(branches.get(key)?.sinks ?? []), sink.name] });
    }
  }
  const letters = deadLetterBranch(inspection);
  if (deadLetters !== undefined || pipeline.spec.badRecords.policy === 'DeadLetter')
    branches.set(branchKey(letters), { branch: letters, sinks: [] });
  return [...branches].flatMap(([key, each]) => (passedOver.has(key) ? [] : each));
}
