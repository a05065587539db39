/** The tables that a run of maintenance covers. */
import { DEFAULT_LEDGER_DETAIL, type Maintenance } from '../../../crds/maintenance.ts';
import { deadLetterTable, ledgerCatalogName, ledgerTable } from '../../../crds/pipeline-tables.ts';
import type { IcebergTable } from '../../../crds/iceberg-table.ts';
import type { Resources } from '../../../crds/resources.ts';
import type { StreamingPipeline } from '../../../crds/streaming-pipeline.ts';
import { tableIdentifier } from '../../../crds/table-definition.ts';
import { parseIdentifier, type TableIdentifier } from '../../../iceberg/catalog/catalog.ts';
import { findTable } from '../../../iceberg/catalog/ensure.ts';
import type { Catalogs } from '../../config/catalogs.ts';
import { LedgerState } from '../../model/ledger/state.ts';

/** Nothing reads a ledger's past, and each snapshot makes every checkpoint dearer. */
const LEDGER_HISTORY = { expireSnapshotsOlderThan: '1h', retainSnapshots: 1, compact: true };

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
    yield {
      ...home,
      identifier,
      settings: { ...settings, ...LEDGER_HISTORY },
      keepDetailFor: settings?.keepLedgerDetailFor ?? DEFAULT_LEDGER_DETAIL,
    };
    if (badRecords.policy === 'DeadLetter')
      yield { ...home, identifier: deadLetterTable(pipeline).identifier };

    for (const { name: sink, iceberg } of sinks) {
      const catalog = iceberg?.dynamic?.catalogRef.name;
      const ledger =
        catalog && (await findTable(await catalogs.open(home.namespace, home.catalog), identifier));
      if (!catalog || !ledger) continue;
      for (const name of new LedgerState(ledger.metadata.properties).tablesOf(sink))
        yield { ...home, catalog, identifier: parseIdentifier(name) };
    }
  }
}
