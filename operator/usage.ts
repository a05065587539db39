/** Which resources rest on which. It reads specs unchecked, since an invalid one still has its references. */
import { referencesOf } from '../crds/references.ts';
import type { PipelineDetails } from '../crds/status.ts';
import type { Cluster } from './cluster.ts';
import type { Stored } from './controller/reconciler.ts';

export function catalogOfTable(table: Stored): string | undefined {
  return referencesOf('IcebergTable', table)[0]?.name;
}

export function tablesOfPipeline(pipeline: Stored): string[] {
  return referencesOf('StreamingPipeline', pipeline).flatMap(({ kind, name }) =>
    kind === 'IcebergTable' ? name : [],
  );
}

/** Those that its spec leads to, and those where it still has a principal. */
export function catalogsOfPipeline(
  { tables }: Cluster,
  pipeline: Stored<PipelineDetails>,
): string[] {
  const { namespace } = pipeline.metadata;
  const named = referencesOf('StreamingPipeline', pipeline).map(({ kind, name }) => {
    const table = kind === 'IcebergTable' ? tables.get({ namespace, name }) : undefined;
    return kind === 'IcebergCatalog' ? name : table && catalogOfTable(table);
  });
  const held = pipeline.status?.principals?.map(({ catalog }) => catalog) ?? [];
  return [...new Set([...named, ...held])].filter((name) => name !== undefined).sort();
}
