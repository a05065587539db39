/** What a pipeline's pods need in its catalogs. */
import type { IcebergTable } from '../../crds/iceberg-table.ts';
import { fixedLevels, levelsOf } from '../../crds/name-pattern.ts';
import {
  chooseLedgerCatalog,
  deadLetterTable,
  decidedTargets,
  deletedKeysTable,
  ledgerTable,
  upserts,
} from '../../crds/pipeline-tables.ts';
import type { StreamingPipeline } from '../../crds/streaming-pipeline.ts';
import { tableIdentifier } from '../../crds/table-definition.ts';
import type { Catalog } from '../../iceberg/catalog/catalog.ts';
import { ensureTable } from '../../iceberg/catalog/ensure.ts';
import type { AllNeeds, Wants } from '../workload/provisioner.ts';

export function needsOf(
  pipeline: StreamingPipeline,
  tables: { table: IcebergTable; uuid: string }[],
  open: (name: string) => Promise<Catalog>,
): Pick<Wants, 'inputs' | 'needs'> {
  const { badRecords } = pipeline.spec;
  const home = chooseLedgerCatalog(
    pipeline,
    (name) =>
      tables.find(({ table }) => table.metadata.name === name)?.table.spec.catalogRef.name ?? '',
  );
  const areas = areasOf(pipeline);
  const others = [
    ...(badRecords.policy === 'DeadLetter' ? [deadLetterTable(pipeline)] : []),
    ...(upserts(pipeline) ? [deletedKeysTable(pipeline)] : []),
  ];

  // The pods may not create these. An empty ledger beside targets with progress still stops them.
  const needs = async (): Promise<AllNeeds> => {
    const catalog = await open(home);
    const ledger = ledgerTable(pipeline);

    const { metadata } = await ensureTable(catalog, ledger.identifier, ledger.definition);
    for (const { identifier, definition } of others)
      await ensureTable(catalog, identifier, definition);
    const own = [ledger, ...others].map(({ identifier }) => ({ catalog: home, identifier }));
    const declared = tables.map(({ table }) => ({
      catalog: table.spec.catalogRef.name,
      identifier: tableIdentifier(table),
    }));
    return { tables: [...own, ...declared], former: decidedTargets(metadata.properties), areas };
  };
  return {
    inputs: [
      tables.map(({ uuid }) => uuid),
      home,
      others.map(({ identifier }) => identifier),
      areas,
    ],
    needs,
  };
}

function areasOf({ spec }: StreamingPipeline): AllNeeds['areas'] {
  return spec.sinks.flatMap(({ iceberg }) => {
    if (!iceberg?.dynamic) return [];
    const { catalogRef, namespace: pattern, autoCreate } = iceberg.dynamic;
    const namespace = fixedLevels(pattern);
    const createsNamespaces = autoCreate && namespace.length < levelsOf(pattern).length;
    return { catalog: catalogRef.name, namespace, createsTables: autoCreate, createsNamespaces };
  });
}
