/** What a commit costs on a folder, early and late in a table's life. */
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Catalog } from '../../iceberg/catalog/catalog.ts';
import { connectCatalog } from '../../iceberg/catalog/connect.ts';
import { ensureTable } from '../../iceberg/catalog/ensure.ts';
import { readManifestList } from '../../iceberg/manifest/manifest-list.ts';
import { headOf, type Properties } from '../../iceberg/spec/metadata.ts';
import { appendFiles } from '../../iceberg/table/actions.ts';
import { definition, sampleFile } from '../iceberg/table/samples.ts';

const EARLY_COMMIT = 20;
const WARM_UP_COMMITS = 300;
/** Each mean covers 32 commits, and so two merges. */
const HALF_WINDOW = 16;

export interface CommitCosts {
  earlyMs: number;
  lateMs: number;
  /** Late over early. */
  ratio: number;
  slowestMs: number;
  /** In the last snapshot. */
  manifests: number;
  /** Of the last version. No snapshot is expired, so every commit writes them all. */
  metadataBytes: number;
}

/** With the default properties, the old metadata files take about 1 GB until the run ends. */
export async function benchCommits(
  lateCommit = 2000,
  properties: Properties = {},
): Promise<CommitCosts> {
  const warehouse = await mkdtemp(join(tmpdir(), 'frazil-bench-commits-'));
  try {
    const catalog = await connectCatalog({ type: 'hadoop', warehouse });
    await timeCommits(catalog, 'warm_up', WARM_UP_COMMITS, properties);
    const { table, times } = await timeCommits(
      catalog,
      'timed',
      lateCommit + HALF_WINDOW,
      properties,
    );
    const [earlyMs, lateMs] = [meanAround(times, EARLY_COMMIT), meanAround(times, lateCommit)];
    return {
      earlyMs,
      lateMs,
      ratio: lateMs / earlyMs,
      slowestMs: Math.max(...times),
      manifests: (await readManifestList(table.storage, headOf(table.metadata)!)).length,
      metadataBytes: (await table.storage.read(table.metadataLocation)).length,
    };
  } finally {
    await rm(warehouse, { recursive: true, force: true });
  }
}

async function timeCommits(catalog: Catalog, name: string, count: number, properties: Properties) {
  let table = await ensureTable(catalog, { namespace: ['bench'], name }, definition(properties));
  const times: number[] = [];
  for (let id = 0; id < count; id++) {
    const files = [sampleFile(table, id)];
    const start = performance.now();
    ({ table } = await appendFiles(catalog, table, { files }));
    times.push(performance.now() - start);
  }
  return { table, times };
}

function meanAround(times: number[], commit: number): number {
  const window = times.slice(commit - HALF_WINDOW, commit + HALF_WINDOW);
  return window.reduce((sum, time) => sum + time, 0) / window.length;
}
