/** What the status page shows of a pipeline's ledger and tables. It quotes no record. */
import pLimit from 'p-limit';
import { deadLetterTable, ledgerCatalogName, ledgerTable } from '../../crds/pipeline-tables.ts';
import type { Survey, TableReport } from '../../crds/pod-reports.ts';
import { formatIdentifier, type Table } from '../../iceberg/catalog/catalog.ts';
import { findTable } from '../../iceberg/catalog/ensure.ts';
import { headOf, type Snapshot } from '../../iceberg/spec/metadata.ts';
import { rowCountOf } from '../../iceberg/table/row-count.ts';
import { Catalogs } from '../config/catalogs.ts';
import type { Subject } from '../config/options.ts';
import type { Finding } from '../model/findings.ts';
import { groupBy } from '../model/group-by.ts';
import { addOutcomes, noOutcomes } from '../model/ledger/rows.ts';
import { LedgerState } from '../model/ledger/state.ts';
import { branchKey } from '../model/ledger/target-record.ts';
import { branchesOfSink } from '../sinks/iceberg/branches.ts';
import { originalTopic } from '../sources/dead-letters/pending.ts';
import { type Audit, auditPipeline } from './audit/audit.ts';

const TABLES_SHOWN = 1000;
const PARALLEL_LOADS = 4;
/** Past so many tables, each shows only its latest. */
const SNAPSHOTS_SHOWN = { count: 10, mostTables: 6 };
const FINDINGS_SHOWN = 20;
const MAX_DETAIL_LENGTH = 500;
/** The audit copies the ledger and the dead letters to the pod's disk. */
const MAX_AUDITED = { bytes: 256 * 2 ** 20, files: 2000 };

export async function survey(subject: Subject): Promise<Survey> {
  const { own, ...tables } = await describeTables(subject);
  const time = Date.now();
  if (own.some(({ bytes, files }) => bytes > MAX_AUDITED.bytes || files > MAX_AUDITED.files)) {
    const problem = 'the ledger or the dead letters are too large to audit here; run frazil audit';
    return { time, ...tables, problem };
  }
  const audit = await auditPipeline(subject);
  const hasLetters = !audit.notChecked.some(({ place }) => place === audit.deadLetterTable);
  return {
    ...{ time, ...tables, sinkRows: audit.sinkRows, lostAt: audit.lostAt },
    ...outcomesOf(audit),
    faults: linesOf(audit.faults),
    notChecked: linesOf(audit.notChecked),
    losses: linesOf(audit.notes.filter(({ kind }) => kind === 'lost' || kind === 'diverged')),
    deadLetters: hasLetters ? audit.deadLettersByReason : undefined,
    letterGroups: audit.deadLetters.map(({ reason, count, detail, topic, partition, offset }) => ({
      ...{ reason, count, detail: detail.slice(0, MAX_DETAIL_LENGTH) },
      first: `${originalTopic(topic)}:${partition}:${offset}`,
    })),
  };
}

function linesOf(findings: Finding[]): string[] {
  return findings
    .slice(0, FINDINGS_SHOWN)
    .map(
      ({ kind, topic = '', partition = '', place, message }) =>
        `${kind} in ${place ?? `${topic}:${partition}`}: ${message}`,
    );
}

/** A replay counts the offsets between its dead letters as absent, which says nothing of the source. */
function outcomesOf({ partitions }: Audit): Pick<Survey, 'outcomes' | 'replayed'> {
  const [outcomes, replayed] = [noOutcomes(), noOutcomes()];
  for (const each of partitions)
    addOutcomes(originalTopic(each.topic) === each.topic ? outcomes : replayed, each.outcomes);
  return { outcomes, replayed: { ...replayed, absent: 0 } };
}

async function describeTables(
  subject: Subject,
): Promise<Pick<Survey, 'tables' | 'tableCount'> & { own: TableReport[] }> {
  const { resources, pipeline, warehouse } = subject;
  const catalogs = new Catalogs(resources, warehouse);
  subject.signal?.addEventListener('abort', () => void catalogs.close());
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
    const uses = pipeline.spec.sinks.flatMap((sink) =>
      branchesOfSink(subject, state, sink).map((branch) => ({ sink: sink.name, branch })),
    );
    const all = groupBy(uses, ({ branch }) => branchKey(branch));
    const shown = all.length > SNAPSHOTS_SHOWN.mostTables ? 1 : SNAPSHOTS_SHOWN.count;
    const tables = await pLimit(PARALLEL_LOADS).map(all.slice(0, TABLES_SHOWN), async (group) => {
      const { catalog, identifier, branch } = group[0].branch;
      const table = await find(catalog, identifier);
      return table
        ? { ...describe(table, branch, shown), sinks: group.map(({ sink }) => sink) }
        : [];
    });
    return {
      own: [ledger, letters ?? []].flat().map((each) => describe(each, undefined, 0)),
      tables: tables.flat(),
      tableCount: all.length > TABLES_SHOWN ? all.length : undefined,
    };
  } finally {
    await catalogs.close();
  }
}

function describe(
  { identifier, metadata }: Table,
  branch: string | undefined,
  shown: number,
): TableReport {
  const count = (snapshot: Snapshot | undefined, key: string): number =>
    Number(snapshot?.summary[key]) || 0;
  const head = headOf(metadata, branch);
  const latest = metadata.snapshots.toSorted((a, b) => b['timestamp-ms'] - a['timestamp-ms']);
  return {
    name: formatIdentifier(identifier),
    ...((head && rowCountOf(head)) ?? { rows: 0, isExact: !head }),
    files: count(head, 'total-data-files'),
    deleteFiles: count(head, 'total-delete-files'),
    bytes: count(head, 'total-files-size'),
    snapshotCount: latest.length,
    snapshots: latest.slice(0, shown).map((snapshot) => ({
      time: snapshot['timestamp-ms'],
      operation: snapshot.summary.operation ?? '',
      rows: count(snapshot, 'added-records'),
      files: count(snapshot, 'added-data-files'),
      bytes: count(snapshot, 'added-files-size'),
    })),
  };
}
