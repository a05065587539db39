/** Says, from a pipeline's ledger, what became of every offset. It writes nothing. */
import type { DuckDBConnection } from '@duckdb/node-api';
import {
  deadLetterTable,
  ledgerCatalogName,
  ledgerTable,
  pipelineId,
} from '../../crds/pipeline-tables.ts';
import type { Resources } from '../../crds/resources.ts';
import type { StreamingPipeline } from '../../crds/streaming-pipeline.ts';
import { formatIdentifier, type Table } from '../../iceberg/catalog/catalog.ts';
import { findTable } from '../../iceberg/catalog/ensure.ts';
import { IcebergError } from '../../iceberg/errors.ts';
import { findUnpublished, TABLE_DROPPED } from '../checkpoint/recovery.ts';
import { Catalogs } from '../config/catalogs.ts';
import { addOutcomes, noOutcomes, OUTCOMES, type Outcomes } from '../ledger/rows.ts';
import { LedgerState } from '../ledger/state.ts';
import type { TopicPartition } from '../source/source.ts';
import { Engine } from '../sql/engine.ts';
import { Targets } from '../targets/targets.ts';
import { type Account, Accounts, type AuditedRow, type Finding, finding } from './accounts.ts';
import { selectTable } from './reading.ts';

const DEAD_LETTER_KINDS_SHOWN = 20;

/** Dead letters that failed in the same way, and where the first of them came from. */
export interface DeadLetterGroup extends TopicPartition {
  reason: string;
  detail: string;
  count: number;
  offset: number;
}

export interface Audit {
  pipeline: string;
  ok: boolean;
  ledger: string;
  totals: Outcomes;
  partitions: Account[];
  faults: Finding[];
  notes: Finding[];
  deadLetterTable: string;
  /** The most frequent kinds. */
  deadLetters: DeadLetterGroup[];
}

export async function auditPipeline(
  resources: Resources,
  pipeline: StreamingPipeline,
  warehouse?: string,
): Promise<Audit> {
  const catalogs = new Catalogs(resources, warehouse);
  const engine = await Engine.open();
  try {
    const catalog = await catalogs.open(
      pipeline.metadata.namespace,
      ledgerCatalogName(resources, pipeline),
    );
    const [ledgerName, lettersName] = [
      ledgerTable(pipeline).identifier,
      deadLetterTable(pipeline).identifier,
    ];
    const ledger = await findTable(catalog, ledgerName);
    if (!ledger) {
      const message = `there is no ledger ${formatIdentifier(ledgerName)}: the pipeline has not run here, or its ledger was dropped`;
      throw new IcebergError('NotFound', message);
    }
    const state = new LedgerState(ledger.metadata.properties);
    const accounts = new Accounts(pipeline.spec.source.kafka.onOffsetsLost === 'Continue');
    await engine.use((connection) => readLedger(connection, ledger, engine.directory, accounts));
    accounts.close(state);
    const letters = await findTable(catalog, lettersName);
    const totals = noOutcomes();
    for (const { outcomes } of accounts.accounts) addOutcomes(totals, outcomes);
    return {
      pipeline: pipelineId(pipeline),
      ok: accounts.faults.length === 0,
      ledger: formatIdentifier(ledgerName),
      totals,
      partitions: accounts.accounts,
      faults: accounts.faults,
      notes: [
        ...accounts.notes,
        ...(await unpublishedNotes(state, new Targets(catalogs, pipeline))),
      ],
      deadLetterTable: formatIdentifier(lettersName),
      deadLetters: letters
        ? await engine.use((connection) => groupLetters(connection, letters, engine.directory))
        : [],
    };
  } finally {
    await catalogs.close();
    await engine.close();
  }
}

async function readLedger(
  connection: DuckDBConnection,
  ledger: Table,
  directory: string,
  accounts: Accounts,
): Promise<void> {
  const { sql } = await selectTable(ledger, directory);
  const result = await connection.run(
    `SELECT topic, "partition", epoch, opens_epoch AS "opensEpoch",
       replaced_offset::DOUBLE AS "replacedOffset", from_offset::DOUBLE AS "from", to_offset::DOUBLE AS "to",
       ${OUTCOMES.map((outcome) => `${outcome}::DOUBLE AS ${outcome}`).join(', ')}
     FROM (${sql}) ORDER BY topic, "partition", epoch, from_offset, to_offset`,
  );
  for await (const rows of result.yieldRowObjectJs()) {
    for (const row of rows as unknown as AuditedRow[]) accounts.add(row);
  }
}

async function unpublishedNotes(state: LedgerState, targets: Targets): Promise<Finding[]> {
  const unpublished = await findUnpublished(state, targets, state.partitions());
  return unpublished.map(({ partition, position, name, target }) => {
    const fate = target ? "the partition's owner, or its next one, will publish it" : TABLE_DROPPED;
    const message = `checkpoint ${position.checkpoint} is not in ${formatIdentifier(name.identifier)}: ${fate}`;
    return finding('unpublished', partition, message);
  });
}

async function groupLetters(
  connection: DuckDBConnection,
  letters: Table,
  directory: string,
): Promise<DeadLetterGroup[]> {
  const { sql } = await selectTable(letters, directory);
  const result = await connection.runAndReadAll(
    `SELECT * FROM (
       SELECT reason, count(*)::DOUBLE AS count,
         unnest(min({topic: topic, "partition": "partition", "offset": "offset"::DOUBLE, detail: detail}))
       FROM (${sql}) GROUP BY reason, regexp_replace(detail, '\\b\\d+\\b', '', 'g'))
     ORDER BY count DESC, topic, "partition", "offset" LIMIT ${DEAD_LETTER_KINDS_SHOWN}`,
  );
  return result.getRowObjectsJS() as unknown as DeadLetterGroup[];
}
