import type { Catalog, Table } from '../catalog/catalog.ts';
import { liveFileCount, type ManifestFile, readManifestList } from '../manifest/manifest-list.ts';
import { planFullMerges } from '../manifest/merge-plan.ts';
import { headOf } from '../spec/metadata.ts';
import { mergeManifests } from '../table/actions.ts';

/** A few more manifests than need be are not worth a snapshot. */
const LEAST_SAVING = 4;

/** Merges a branch's small manifests, and says how many there were. */
export async function rewriteManifests(
  table: Table,
  { catalog, branch, dryRun }: { catalog: Catalog; branch: string; dryRun?: boolean | undefined },
): Promise<{ table: Table; merged: number }> {
  const head = headOf(table.metadata, branch);
  const manifests = head ? await readManifestList(table.storage, head) : [];
  const merges = planFullMerges(
    manifests.filter((manifest) => liveFileCount(manifest) > 0),
    table.metadata.properties,
  );
  const merged = merges.reduce((sum, { inputs }) => sum + inputs.length, 0);
  if (!head || merged - merges.length < LEAST_SAVING) return { table, merged: 0 };
  if (dryRun) return { table, merged };
  const result = await mergeManifests(catalog, table, {
    branch,
    dataSequenceNumber: head['sequence-number'],
    planMerges: planFullMerges,
  });
  return { table: result.table, merged };
}

/** A manifest lists the files that its snapshot removed, bounds and all, for as long as it is in use. */
export async function dropRemovedEntries(
  table: Table,
  { catalog, branch }: { catalog: Catalog; branch: string },
): Promise<Table> {
  const head = headOf(table.metadata, branch);
  const hasRemoved = (manifest: ManifestFile): boolean => manifest.deleted_files_count > 0;
  if (!head || !(await readManifestList(table.storage, head)).some(hasRemoved)) return table;
  const result = await mergeManifests(catalog, table, {
    branch,
    dataSequenceNumber: head['sequence-number'],
    planMerges: (manifests) =>
      manifests.filter(hasRemoved).map((manifest) => ({
        ...{ specId: manifest.partition_spec_id, content: manifest.content },
        inputs: [manifest],
      })),
  });
  return result.table;
}
