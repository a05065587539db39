/** Holds a sink's folder to the ledger, by the rows that each file says it has. */
import { rm } from 'node:fs/promises';
import { type Findings, joinFindings } from '../../model/findings.ts';
import { addCount, type Counts, type Expected } from '../audit/expected.ts';
import type { Inspection, SinkAudit } from '../audit/ledger-view.ts';
import { unlessRefused } from '../audit/refusals.ts';
import { SinkFolder } from './folder.ts';

export async function auditFolders(
  { inspection, expected, folders }: SinkAudit,
  indexes: number[],
): Promise<Findings> {
  const all: Findings[] = [];
  for (const index of indexes) {
    const folder = new SinkFolder(inspection.pipeline, index, folders);
    all.push(await unlessRefused(folder.root, checkFolder(inspection, expected, folder)));
  }
  return joinFindings(all);
}

async function checkFolder(
  { directory, state }: Inspection,
  expected: Expected,
  sink: SinkFolder,
): Promise<Findings> {
  const { storage, root, name } = sink;
  const found: Counts = new Map();
  for await (const { location } of storage.list(root)) {
    const checkpoint = sink.checkpointOf(location);
    if (checkpoint === undefined) continue;
    const path = await storage.localCopy(location, directory);
    // A file that cannot be read holds no rows.
    addCount(found, checkpoint, await sink.encoding.countRows(path).catch(() => 0));
    if (path.startsWith(directory)) await rm(path);
  }
  // A folder that was emptied gets a new marker, so the ledger's own word counts too.
  const starts = [(await sink.readMarker())?.since, state.firstInFolder(name, root)];
  const known = starts.filter((id) => id !== undefined);
  const since = known.length > 0 ? Math.min(...known) : 0;
  const isDue = (id: number): boolean => id >= since;
  const wanted = await expected.counts([name]);
  const faults = await expected.compare(root, wanted, found, isDue);

  const unseen = await expected.unconfirmed(root, wanted, found, isDue);
  const folded = unseen.filter(isDue);
  const written = folded.reduce((sum, id) => sum + (wanted.get(id) ?? 0), 0);
  const held = [...found].reduce((sum, [id, rows]) => sum + (expected.isFolded(id) ? rows : 0), 0);
  if (held < written) {
    const message = `checkpoints before ${state.foldedBefore} wrote ${written} rows, but it has ${held}`;
    faults.push({ kind: 'missing', place: root, message });
  }
  const earlier = unseen.filter((id) => !isDue(id));
  const why = 'went to a folder that the sink had before';
  return { faults, notes: [], unchecked: await expected.notChecked(root, earlier, why) };
}
