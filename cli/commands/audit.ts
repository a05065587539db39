import { loadResources } from '../../crds/load.ts';
import type { Finding } from '../../runtime/inspect/accounts.ts';
import { type Audit, auditPipeline } from '../../runtime/inspect/audit.ts';
import { OUTCOMES } from '../../runtime/ledger/rows.ts';
import { partitionKey } from '../../runtime/source/source.ts';
import { type CommonOptions, type OutputFormat, selectPipelines } from '../options.ts';
import { counted, formatTable, print, printable } from '../output.ts';

export interface AuditOptions extends CommonOptions {
  output: OutputFormat;
  pipeline?: string;
}

/** Tells whether every audit passed. */
export async function audit(options: AuditOptions): Promise<boolean> {
  const resources = await loadResources(options.file, options.secrets);
  const audits: Audit[] = [];
  for (const pipeline of selectPipelines(resources, options.pipeline)) {
    audits.push(await auditPipeline(resources, pipeline, options.warehouse));
  }
  const json = options.output === 'json';
  await print(
    json ? `${JSON.stringify(audits, undefined, 2)}\n` : audits.map(formatAudit).join('\n'),
  );
  return audits.every(({ ok }) => ok);
}

function formatAudit(result: Audit): string {
  const { partitions, faults, notes } = result;
  const ranges = formatTable(
    ['topic', 'partition', 'offsets', ...OUTCOMES],
    partitions.map(({ topic, partition, from, to, outcomes }) => [
      ...[topic, partition, from === to ? `none, at ${from}` : `${from}-${to - 1}`],
      ...OUTCOMES.map((outcome) => outcomes[outcome]),
    ]),
  );
  const offsets = partitions.reduce((sum, { from, to }) => sum + to - from, 0);
  const verdict = result.ok
    ? `OK: ${counted(offsets, 'offset')} accounted for, with no gap and no overlap.`
    : `FAILED: ${counted(faults.length, 'fault')}.`;
  const findings = [
    ...notes.map((note) => line('note', note)),
    ...faults.map((fault) => line('fault', fault)),
  ];
  return [
    `Pipeline ${result.pipeline}, from the ledger ${result.ledger}\n`,
    ranges,
    ...formatDeadLetters(result),
    `${[...findings, verdict].join('\n')}\n`,
  ].join('\n');
}

function line(label: string, finding: Finding): string {
  return printable(`${label} (${finding.kind}): ${partitionKey(finding)}: ${finding.message}`);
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
