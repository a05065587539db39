import { loadResources } from '../../crds/load.ts';
import type { NamedCount } from '../../crds/pod-reports.ts';
import type { Finding } from '../../runtime/model/findings.ts';
import { type Audit, auditPipeline } from '../../runtime/tools/audit/audit.ts';
import type { Subject } from '../../runtime/config/options.ts';
import {
  type Fate,
  type RecordAddress,
  type Trace,
  traceRecord,
} from '../../runtime/tools/audit/trace.ts';
import { OUTCOMES } from '../../runtime/model/ledger/rows.ts';
import { partitionKey } from '../../runtime/model/source.ts';
import { runBesideIngestion } from '../beside-ingestion.ts';
import { type CommonOptions, type OutputFormat, selectPipelines } from '../options.ts';
import { counted, formatTable, print, printable } from '../output.ts';

export interface AuditOptions extends CommonOptions {
  output: OutputFormat;
  pipeline?: string;
  deep?: boolean;
  offset?: RecordAddress;
}

const FATES: Record<Fate['outcome'], string> = {
  written: 'written',
  filtered: 'filtered: no sink took it',
  deduplicated: 'deduplicated: another record of its key was kept',
  dead_lettered: 'dead-lettered',
  absent: 'absent: the broker had no committed record there',
  folded: 'accounted for, but from so long ago that the ledger keeps only totals',
  lost: 'lost: it was deleted before it was read',
};

/** Tells whether every audit passed or, for one record, whether any pipeline has read it. */
export async function audit(options: AuditOptions): Promise<boolean> {
  const { warehouse, offset, deep, output } = options;
  const resources = await loadResources(options.file, options);
  const report = async <T>(
    inspect: (subject: Subject) => Promise<T>,
    format: (result: T) => string,
  ): Promise<T[]> => {
    const results: T[] = [];
    await runBesideIngestion(async (progress) => {
      for (const pipeline of selectPipelines(resources, options.pipeline))
        results.push(await inspect({ resources, pipeline, warehouse, progress }));
    });
    await print(
      output === 'json'
        ? `${JSON.stringify(results, undefined, 2)}\n`
        : results.map(format).join('\n'),
    );
    return results;
  };
  if (offset)
    return (await report((subject) => traceRecord(subject, offset), formatTrace)).some(
      ({ fates }) => fates.length > 0,
    );
  return (await report((subject) => auditPipeline(subject, { deep }), formatAudit)).every(
    ({ ok }) => ok,
  );
}

function formatTrace({ pipeline, fates, ...address }: Trace): string {
  const lines = fates.flatMap(({ checkpoint, decidedAt, outcome, detail, sinks }) => [
    `Checkpoint ${checkpoint}, at ${decidedAt.toISOString()}: ${FATES[outcome]}${detail === undefined ? '' : ` (${detail})`}`,
    ...sinks.map(
      ({ name, destination = 'no longer in the spec' }) => `  by the sink ${name}: ${destination}`,
    ),
  ]);
  const title = `Pipeline ${pipeline}, ${partitionKey(address)}:${address.offset}`;
  return `${[title, ...(lines.length > 0 ? lines : ['It is in no checkpoint.'])].map(printable).join('\n')}\n`;
}

function formatAudit(result: Audit): string {
  const { partitions, faults, notes, notChecked } = result;
  const ranges = formatTable(
    ['topic', 'partition', 'offsets', ...OUTCOMES],
    partitions.map(({ topic, partition, from, to, outcomes }) => [
      ...[topic, partition, from === to ? `none, at ${from}` : `${from}-${to - 1}`],
      ...OUTCOMES.map((outcome) => outcomes[outcome]),
    ]),
  );
  const offsets = partitions.reduce((sum, { from, to }) => sum + to - from, 0);
  const verdict = result.ok
    ? `OK: ${counted(offsets, 'offset')} accounted for, with no gap and no overlap.${formatScope(result)}`
    : `FAILED: ${counted(faults.length, 'fault')}.`;
  const findings = [
    ...notes.map((note) => line('note', note)),
    ...notChecked.map((each) => printable(`not checked: ${placeOf(each)}: ${each.message}`)),
    ...faults.map((fault) => line('fault', fault)),
  ];
  return [
    `Pipeline ${result.pipeline}, from the ledger ${result.ledger}\n`,
    ranges,
    ...formatDeadLetters(result),
    ...formatCounts('Fields that no column takes', ['values', 'field'], result.unusedFields),
    ...formatCounts('Columns that no record fills', ['rows', 'column'], result.unfilledColumns),
    `${[...findings, verdict].join('\n')}\n`,
  ].join('\n');
}

/** Claims no more than was checked. */
function formatScope({ deep, notChecked }: Audit): string {
  if (notChecked.length === 0)
    return deep ? ' The tables, the other sinks and the broker agree.' : '';
  return ` ${counted(notChecked.length, 'thing')} could not be checked${deep ? '; the rest agrees' : ''}.`;
}

function line(label: string, finding: Finding): string {
  return printable(`${label} (${finding.kind}): ${placeOf(finding)}: ${finding.message}`);
}

function placeOf({ topic = '', partition = 0, place }: Finding): string {
  return place ?? partitionKey({ topic, partition });
}

function formatDeadLetters({ deadLetters, deadLetterTable }: Audit): string[] {
  if (deadLetters.length === 0) return [];
  const rows = deadLetters.map((group) => [
    group.count,
    group.reason,
    `${partitionKey(group)}:${group.offset}`,
    group.detail,
  ]);
  return [
    `Dead letters, kept whole in ${deadLetterTable}\n`,
    formatTable(['count', 'reason', 'first at', 'detail'], rows),
  ];
}

function formatCounts(title: string, headings: string[], counts: NamedCount[]): string[] {
  const rows = counts.map(({ count, name }) => [count, name]);
  return rows.length > 0 ? [`${title}\n`, formatTable(headings, rows)] : [];
}
