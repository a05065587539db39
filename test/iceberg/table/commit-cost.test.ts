import { expect, it } from 'vitest';
import { ensureTable } from '../../../iceberg/catalog/ensure.ts';
import { HadoopCatalog } from '../../../iceberg/catalog/hadoop-catalog.ts';
import { IcebergError } from '../../../iceberg/errors.ts';
import { readManifestList } from '../../../iceberg/manifest/manifest-list.ts';
import { headOf } from '../../../iceberg/spec/metadata.ts';
import type { FolderStorage } from '../../../iceberg/storage/storage.ts';
import { appendEach, liveIds, range } from './fixtures.ts';
import { definition } from './samples.ts';

/** Files in memory, with a count of every request. Of the metadata it keeps only the names. */
function countingStorage() {
  const files = new Map<string, Buffer>();
  const cost = { requests: 0, avroBytes: 0, metadataReads: 0, listings: 0 };
  const count = (location: string, bytes?: Uint8Array) => {
    cost.requests += 1;
    if (location.endsWith('.avro')) cost.avroBytes += bytes?.length ?? 0;
  };
  const storage: Partial<FolderStorage> = {
    async read(location) {
      const bytes = files.get(location);
      count(location, bytes);
      if (location.endsWith('.json')) cost.metadataReads += 1;
      if (!bytes) throw new IcebergError('NotFound', location);
      return bytes;
    },
    async write(location, bytes) {
      count(location, bytes);
      files.set(location, Buffer.from(bytes));
    },
    async create(location) {
      count(location);
      files.set(location, Buffer.alloc(0));
    },
    async fingerprint(location) {
      count(location);
      return files.has(location) ? location : undefined;
    },
    async children(folder) {
      cost.listings += 1;
      return [...files.keys()].map((location) => location.slice(folder.length + 1));
    },
  };
  return { storage: storage as FolderStorage, cost };
}

it('commit 2,000 takes about the requests and manifest bytes of commit 20', async () => {
  const { storage, cost } = countingStorage();
  const catalog = new HadoopCatalog('memory://lake', storage);
  let table = await ensureTable(catalog, { namespace: ['db'], name: 'events' }, definition());
  const costs: (typeof cost)[] = [];
  let longestList = 0;
  for (const id of range(2016)) {
    Object.assign(cost, { requests: 0, avroBytes: 0, metadataReads: 0, listings: 0 });
    table = await appendEach(catalog, table, [id]);
    costs.push({ ...cost });
    const manifests = await readManifestList(storage, headOf(table.metadata)!);
    longestList = Math.max(longestList, manifests.length);
  }

  const mean = (figure: keyof typeof cost, from: number, to: number) =>
    costs.slice(from, to).reduce((sum, each) => sum + each[figure], 0) / (to - from);
  // The late window is long enough to hold a merge of the second tier.
  for (const figure of ['requests', 'avroBytes'] as const) {
    expect(mean(figure, 1760, 2016) / mean(figure, 4, 36)).toBeLessThan(1.25);
  }
  expect(mean('metadataReads', 0, 2016) + mean('listings', 0, 2016)).toBe(0);
  expect(Math.max(...costs.map((each) => each.requests))).toBeLessThan(35);
  expect(longestList).toBeLessThan(40);
  expect(await liveIds(table)).toEqual(range(2016));
});
