/** The tables that a run of maintenance covers. */
import type { IcebergTable } from '../../../crds/iceberg-table.ts';
import {
  DEFAULT_LEDGER_DETAIL,
  deletedKeysAge,
  type Maintenance,
} from '../../../crds/maintenance.ts';
import {
  deadLetterTable,
  deletedKeysTable,
  ledgerCatalogName,
  ledgerTable,
  type PipelineTable,
  upserts,
} from '../../../crds/pipeline-tables.ts';
import type { Resources } from '../../../crds/resources.ts';
import type { StreamingPipeline } from '../../../crds/streaming-pipeline.ts';
import { tableIdentifier } from '../../../crds/table-definition.ts';
import { parseIdentifier, type TableIdentifier } from '../../../iceberg/catalog/catalog.ts';
import { findTable } from '../../../iceberg/catalog/ensure.ts';
import { Catalogs } from '../../config/catalogs.ts';
import { LedgerState } from '../../model/ledger/state.ts';

/** Nothing reads a ledger's past, and each snapshot makes every checkpoint dearer. */
const LEDGER_HISTORY = {
  expireSnapshotsOlderThan: '1h',
  retainSnapshots: 1,
  compact: true,
  retention: undefined,
};

export interface Selection {
  tables: IcebergTable[];
  pipelines: StreamingPipeline[];
}

export interface MaintenanceTarget {
  /** Of the IcebergCatalog, with its name. */
  namespace: string;
  catalog: string;
  identifier: TableIdentifier;
  settings: Partial<Maintenance> | undefined;
  /** The IcebergTable's name, if one declares it. */
  resource?: string;
  /** Its settings are those of many tables, and may name a column that it lacks. */
  isDynamic?: boolean;
  /** Set for a ledger. */
  keepDetailFor?: string;
}

export async function* targetsOf(
  resources: Resources,
  catalogs: Catalogs,
  { tables, pipelines }: Selection,
): AsyncGenerator<MaintenanceTarget> {
  for (const table of tables) {
    const { metadata, spec } = table;
    yield {
      namespace: metadata.namespace,
      catalog: spec.catalogRef.name,
      identifier: tableIdentifier(table),
      settings: spec.maintenance,
      resource: metadata.name,
    };
  }
  for (const pipeline of pipelines) {
    const { maintenance: settings, sinks, badRecords } = pipeline.spec;
    const home = {
      namespace: pipeline.metadata.namespace,
      catalog: ledgerCatalogName(resources, pipeline),
      settings,
    };
    const { identifier } = ledgerTable(pipeline);
    const withRetention = (
      table: PipelineTable,
      column: string,
      olderThan?: string,
    ): MaintenanceTarget => ({
      ...{ ...home, identifier: table.identifier },
      settings: {
        ...settings,
        retention: olderThan === undefined ? undefined : { column, olderThan },
      },
    });
    yield {
      ...home,
      identifier,
      settings: { ...settings, ...LEDGER_HISTORY },
      keepDetailFor: settings?.keepLedgerDetailFor ?? DEFAULT_LEDGER_DETAIL,
    };
    if (badRecords.policy === 'DeadLetter')
      yield withRetention(deadLetterTable(pipeline), 'failed_at', badRecords.retention);
    const keys = deletedKeysTable(pipeline);
    if (
      upserts(pipeline) &&
      (await findTable(await catalogs.open(home.namespace, home.catalog), keys.identifier))
    )
      yield withRetention(keys, 'deleted_at', deletedKeysAge(pipeline.spec));

    for (const { name: sink, iceberg } of sinks) {
      const catalog = iceberg?.dynamic?.catalogRef.name;
      const ledger =
        catalog && (await findTable(await catalogs.open(home.namespace, home.catalog), identifier));
      if (!catalog || !ledger) continue;
      for (const name of new LedgerState(ledger.metadata.properties).tablesOf(sink))
        yield { ...home, catalog, identifier: parseIdentifier(name), isDynamic: true };
    }
  }
}

/** Those of all the resources, each once. */
export async function listTargets(
  resources: Resources,
  warehouse: string | undefined,
): Promise<MaintenanceTarget[]> {
  const catalogs = new Catalogs(resources, warehouse);
  const found = new Map<string, MaintenanceTarget>();
  try {
    for await (const target of targetsOf(resources, catalogs, resources)) {
      const key = JSON.stringify([target.namespace, target.catalog, target.identifier]);
      found.set(key, found.get(key) ?? target);
    }
    return [...found.values()];
  } finally {
    await catalogs.close();
  }
}
