import type { Catalog, Table } from '../catalog/catalog.ts';
import { liveFileCount, readManifestList } from '../manifest/manifest-list.ts';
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
  });
  return { table: result.table, merged };
}
