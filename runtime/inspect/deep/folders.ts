/** Holds a folder of Parquet files to the ledger, by the rows that each file says it has. */
import { rm } from 'node:fs/promises';
import { inspectFile } from '../../../iceberg/parquet/footer.ts';
import type { FileSink } from '../../sinks/files/file-sink.ts';
import type { Findings } from '../accounts.ts';
import type { Inspection } from '../inspection.ts';
import { addCount, type Counts, type Expected } from './expected.ts';

export async function checkFolder(
  { directory }: Inspection,
  expected: Expected,
  sink: FileSink,
  name: string,
): Promise<Findings> {
  const { storage, root } = sink;
  const found: Counts = new Map();
  for await (const { location } of storage.list(root)) {
    const checkpoint = sink.checkpointOf(location);
    if (checkpoint === undefined) continue;
    const path = await storage.localCopy(location, directory);
    // A file that cannot be read holds no rows.
    addCount(found, checkpoint, (await inspectFile(path).catch(() => undefined))?.rowCount ?? 0);
    if (path.startsWith(directory)) await rm(path);
  }
  const since = (await sink.readMarker())?.since ?? 0;
  return {
    faults: await expected.compare(root, await expected.counts([name]), found, (id) => id >= since),
    notes: [],
    unchecked: [],
  };
}
