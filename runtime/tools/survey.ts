/** What the status page shows of a pipeline's ledger and tables. It quotes no record. */
import { deadLetterTable, ledgerCatalogName, ledgerTable } from '../../crds/pipeline-tables.ts';
import type { ActivityReport, TableReport } from '../../crds/pod-reports.ts';
import { formatIdentifier, type Table } from '../../iceberg/catalog/catalog.ts';
import { findTable } from '../../iceberg/catalog/ensure.ts';
import { headOf, type Snapshot } from '../../iceberg/spec/metadata.ts';
import { Catalogs } from '../config/catalogs.ts';
import type { Subject } from '../config/options.ts';
import { LedgerState } from '../model/ledger/state.ts';
import { branchesOfSink } from '../sinks/iceberg/branches.ts';
import { auditPipeline } from './audit/audit.ts';

const TABLES_SHOWN = 50;
const SNAPSHOTS_SHOWN = 10;
const FAULTS_SHOWN = 20;
/** The audit copies the ledger and the dead letters to the pod's disk. */
const MAX_AUDITED = { bytes: 256 * 2 ** 20, files: 2000 };

type Survey = NonNullable<ActivityReport['survey']>;

export async function survey(subject: Subject): Promise<Survey> {
  const { own, tables } = await describeTables(subject);
  const time = Date.now();
  if (own.some(({ bytes, files }) => bytes > MAX_AUDITED.bytes || files > MAX_AUDITED.files))
    return {
      time,
      tables,
      problem: 'the ledger or the dead letters are too large to audit here; run frazil audit',
    };
  const audit = await auditPipeline(subject);
  const faults = audit.faults
    .slice(0, FAULTS_SHOWN)
    .map(
      ({ kind, topic, partition, place, message }) =>
        `${kind} in ${place ?? `${topic ?? ''}:${partition ?? ''}`}: ${message}`,
    );
  return { time, tables, faults, deadLetters: audit.deadLettersByReason };
}

async function describeTables(subject: Subject): Promise<Record<'own' | 'tables', TableReport[]>> {
  const { resources, pipeline, warehouse } = subject;
  const catalogs = new Catalogs(resources, warehouse);
  const find = async (
    catalog: string,
    identifier: Table['identifier'],
  ): Promise<Table | undefined> =>
    findTable(await catalogs.open(pipeline.metadata.namespace, catalog), identifier);
  try {
    const home = ledgerCatalogName(resources, pipeline);
    const ledger = await find(home, ledgerTable(pipeline).identifier);
    if (!ledger) return { own: [], tables: [] };
    const letters = await find(home, deadLetterTable(pipeline).identifier);
    const state = new LedgerState(ledger.metadata.properties);
    const branches = pipeline.spec.sinks.flatMap((sink) => branchesOfSink(subject, state, sink));
    const tables = new Map<string, TableReport>();
    for (const { catalog, identifier, branch } of branches.slice(0, TABLES_SHOWN)) {
      const table = await find(catalog, identifier);
      if (table) tables.set(`${table.metadata['table-uuid']}/${branch}`, describe(table, branch));
    }
    return {
      own: [ledger, letters ?? []].flat().map((each) => describe(each)),
      tables: [...tables.values()],
    };
  } finally {
    await catalogs.close();
  }
}

function describe({ identifier, metadata }: Table, branch?: string): TableReport {
  const count = (snapshot: Snapshot | undefined, key: string): number =>
    Number(snapshot?.summary[key]) || 0;
  const head = headOf(metadata, branch);
  const latest = metadata.snapshots.toSorted((a, b) => b['timestamp-ms'] - a['timestamp-ms']);
  return {
    name: formatIdentifier(identifier),
    rows: count(head, 'total-records'),
    files: count(head, 'total-data-files'),
    deleteFiles: count(head, 'total-delete-files'),
    bytes: count(head, 'total-files-size'),
    snapshotCount: latest.length,
    snapshots: latest.slice(0, SNAPSHOTS_SHOWN).map((snapshot) => ({
      time: snapshot['timestamp-ms'],
      operation: snapshot.summary.operation ?? '',
      rows: count(snapshot, 'added-records'),
      files: count(snapshot, 'added-data-files'),
      bytes: count(snapshot, 'added-files-size'),
    })),
  };
}
