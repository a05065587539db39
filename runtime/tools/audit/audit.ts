/** Says, from a pipeline's ledger, what became of every offset. It writes nothing. */
import { deadLetterTable, pipelineId } from '../../../crds/pipeline-tables.ts';
import type { NamedCount } from '../../../crds/pod-reports.ts';
import { formatIdentifier } from '../../../iceberg/catalog/catalog.ts';
import { Folders } from '../../config/folders.ts';
import type { Subject } from '../../config/options.ts';
import { type Finding, type Findings, joinFindings, noFindings } from '../../model/findings.ts';
import {
  addOutcomes,
  LEDGER_ROWS,
  noOutcomes,
  type Outcomes,
  OUTCOMES,
} from '../../model/ledger/rows.ts';
import type { TopicPartition } from '../../model/source.ts';
import { Expected } from '../../sinks/audit/expected.ts';
import { type Inspection, rowsOf } from '../../sinks/audit/ledger-view.ts';
import { refusalOf, unlessRefused } from '../../sinks/audit/refusals.ts';
import { typesOf } from '../../sinks/registry.ts';
import { findLetters, LETTERS } from '../../sources/dead-letters/pending.ts';
import { inspect } from '../inspection.ts';
import { type Account, Accounts, type AuditedRow } from './accounts.ts';
import { checkBroker } from './broker.ts';
import { checkDelivery } from './delivery.ts';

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
  /** Whether the ledger was checked against the tables, the other sinks and the broker. */
  deep: boolean;
  ledger: string;
  totals: Outcomes;
  /** By sink, over the ledger's life. */
  sinkRows: Record<string, number>;
  /** When offsets were last found lost or cut from their log, in milliseconds since 1970. */
  lostAt: number | undefined;
  partitions: Account[];
  faults: Finding[];
  notes: Finding[];
  /** What the audit could not check, and why. */
  notChecked: Finding[];
  deadLetterTable: string;
  /** The most frequent kinds, of those that have not been replayed. */
  deadLetters: DeadLetterGroup[];
  deadLettersByReason: Record<string, number>;
  /** Fields whose values no column has taken, and columns for which no record has had one. */
  unusedFields: NamedCount[];
  unfilledColumns: NamedCount[];
}

export function auditPipeline(subject: Subject, { deep = false } = {}): Promise<Audit> {
  const letters = formatIdentifier(deadLetterTable(subject.pipeline).identifier);
  const refusals: Finding[] = [];
  const audit = async (inspection: Inspection): Promise<Audit> => {
    const { pipeline, ledger, state } = inspection;
    const { accounts, ...own }: Pick<Accounts, 'accounts' | 'faults' | 'notes'> =
      await readAccounts(inspection);
    const { faults, notes, unchecked } = joinFindings([
      { ...noFindings(), ...own },
      ...(await checkSinks(inspection, deep)),
      deep ? await unlessRefused('the source', checkBroker(inspection)) : noFindings(),
    ]);
    const totals = noOutcomes();
    for (const { outcomes } of accounts) addOutcomes(totals, outcomes);
    return {
      pipeline: pipelineId(pipeline),
      ok: faults.length === 0,
      deep,
      ledger: formatIdentifier(ledger.identifier),
      totals,
      ...(await readTotals(inspection)),
      partitions: accounts,
      faults,
      notes,
      notChecked: distinct(refusals.concat(unchecked)),
      deadLetterTable: letters,
      ...(await groupLetters(inspection)),
      unusedFields: state.fields.unused,
      unfilledColumns: state.fields.unfilled,
    };
  };
  return inspect(subject, audit, (error) => refusals.push(refusalOf(letters, error)));
}

async function checkSinks(inspection: Inspection, deep: boolean): Promise<Findings[]> {
  const folders = new Folders(inspection.catalogs, inspection);
  try {
    const { unpublished, passedOver, ...delivery } = await checkDelivery(inspection, folders, deep);
    const audit = {
      inspection,
      folders,
      passedOver,
      expected: new Expected(inspection, unpublished),
    };
    const all = [delivery];
    for (const { type, indexes } of deep ? typesOf(inspection) : []) {
      const names = indexes.map((index) => inspection.pipeline.spec.sinks[index]?.name);
      inspection.progress?.(() => `checking the sinks ${names.join(', ')}`);
      all.push(await type.audit(audit, indexes));
    }
    if (deep) inspection.progress?.(() => 'checking the broker');
    return all;
  } finally {
    folders.close();
  }
}

function distinct(findings: Finding[]): Finding[] {
  return [...new Map(findings.map((each) => [JSON.stringify(each), each])).values()];
}

async function readAccounts(inspection: Inspection): Promise<Accounts> {
  const { connection, pipeline, state } = inspection;
  const accounts = new Accounts(pipeline.spec.source.kafka.onOffsetsLost === 'Continue');
  const result = await connection.run(
    `SELECT topic, "partition", epoch, opens_epoch AS "opensEpoch",
       ${isNoReplay(inspection)} AS "hasDiverged",
       replaced_offset::DOUBLE AS "replacedOffset", from_offset::DOUBLE AS "from", to_offset::DOUBLE AS "to",
       ${OUTCOMES.map((outcome) => `${outcome}::DOUBLE AS ${outcome}`).join(', ')}
     FROM ${LEDGER_ROWS} ORDER BY topic, "partition", epoch, from_offset, to_offset`,
  );
  for await (const rows of result.yieldRowObjectJs()) {
    for (const row of rows as unknown as AuditedRow[]) accounts.add(row);
  }
  accounts.close(state);
  return accounts;
}

async function readTotals(inspection: Inspection): Promise<Pick<Audit, 'sinkRows' | 'lostAt'>> {
  const sinks = await rowsOf<{ key: string; rows: number }>(
    inspection,
    `SELECT key, sum(value)::DOUBLE AS "rows"
     FROM (SELECT unnest(map_entries(sink_rows), recursive := true) FROM ${LEDGER_ROWS}) GROUP BY 1 ORDER BY 1`,
  );
  const [last] = await rowsOf<{ time: number | null }>(
    inspection,
    `SELECT epoch_ms(max(decided_at))::DOUBLE AS "time" FROM ${LEDGER_ROWS}
     WHERE lost > 0 OR (replaced_offset IS NOT NULL AND ${isNoReplay(inspection)})`,
  );
  return {
    sinkRows: Object.fromEntries(sinks.map(({ key, rows }) => [key, rows])),
    lostAt: last?.time ?? undefined,
  };
}

function isNoReplay({ state }: Inspection): string {
  return `NOT list_contains([${state.replays.join(', ')}]::BIGINT[], checkpoint_id)`;
}

async function groupLetters(
  inspection: Inspection,
): Promise<Pick<Audit, 'deadLetters' | 'deadLettersByReason'>> {
  if (inspection.deadLetters === undefined) return { deadLetters: [], deadLettersByReason: {} };
  await findLetters(inspection);
  const reasons = await rowsOf<{ reason: string; count: number }>(
    inspection,
    `SELECT reason, count(*)::DOUBLE AS count FROM ${LETTERS} WHERE is_pending GROUP BY 1 ORDER BY 2 DESC, 1`,
  );
  const deadLetters = await rowsOf<DeadLetterGroup>(
    inspection,
    `SELECT * FROM (
       SELECT reason, count(*)::DOUBLE AS count,
         unnest(min({topic: topic, "partition": "partition", "offset": "offset"::DOUBLE, detail: detail}))
       FROM ${LETTERS} WHERE is_pending GROUP BY reason, regexp_replace(detail, '\\b\\d+\\b', '', 'g'))
     ORDER BY count DESC, topic, "partition", "offset" LIMIT ${DEAD_LETTER_KINDS_SHOWN}`,
  );
  return {
    deadLetters,
    deadLettersByReason: Object.fromEntries(reasons.map(({ reason, count }) => [reason, count])),
  };
}
