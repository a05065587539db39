import { writeFileSync } from 'node:fs';
import type { IcebergTable } from '../../crds/iceberg-table.ts';
import { loadResources } from '../../crds/load.ts';
import { didYouMean } from '../../crds/nearest.ts';
import type { Resources } from '../../crds/resources.ts';
import { tableIdentifier } from '../../crds/table-definition.ts';
import { messageOf } from '../../iceberg/errors.ts';
import type { Progress } from '../../runtime/model/progress.ts';
import {
  maintain as maintainTables,
  type TableReport,
} from '../../runtime/tools/maintain/maintain.ts';
import type { Selection } from '../../runtime/tools/maintain/targets.ts';
import { runBesideIngestion } from '../beside-ingestion.ts';
import { UsageError } from '../errors.ts';
import { type CommonOptions, type OutputFormat, selectPipelines } from '../options.ts';
import { counted, print, printable } from '../output.ts';

export interface MaintainOptions extends CommonOptions {
  output: OutputFormat;
  table?: string;
  pipeline?: string;
  dryRun?: boolean;
  expireSnapshotsOlderThan?: string;
  removeOrphansOlderThan?: string;
  terminationLog?: string;
}

/** Kubernetes keeps only so much of a termination message. */
const MAX_SUMMARY_LENGTH = 1000;

/** Tells whether every step succeeded. */
export async function maintain(options: MaintainOptions): Promise<boolean> {
  const conclude = (summary: string): void => {
    try {
      if (options.terminationLog !== undefined)
        writeFileSync(options.terminationLog, summary.slice(0, MAX_SUMMARY_LENGTH));
    } catch {
      // The result is printed too.
    }
  };
  const noteStop = (): void => conclude('stopped before it had finished');
  process.once('exit', noteStop);
  try {
    const reports = await runBesideIngestion((progress) => run(options, progress));
    const errors = reports.flatMap(({ table, errors: all }) =>
      all.map((error) => `${table}: ${error}`),
    );
    const skips = reports.flatMap(({ table, skipped }) =>
      skipped.map((note) => `${table}: ${note}`),
    );
    const summary = `${counted(reports.length, 'table')}: ${describe(reports, options)}`;
    conclude((errors.length > 0 ? errors : [summary, ...skips]).join('; '));
    return errors.length === 0;
  } catch (error) {
    conclude(messageOf(error));
    throw error;
  } finally {
    process.off('exit', noteStop);
  }
}

async function run(options: MaintainOptions, progress: Progress): Promise<TableReport[]> {
  const { warehouse, dryRun, output, expireSnapshotsOlderThan, removeOrphansOlderThan } = options;
  const resources = await loadResources(options.file, options);
  const overrides = {
    ...(expireSnapshotsOlderThan && { expireSnapshotsOlderThan }),
    ...(removeOrphansOlderThan && { removeOrphansOlderThan }),
  };
  const reports: TableReport[] = [];
  for await (const report of maintainTables({
    resources,
    warehouse,
    dryRun,
    overrides,
    progress,
    ...select(resources, options),
  })) {
    reports.push(report);
    const details = [...report.notes, ...report.errors, ...(dryRun ? report.orphans : [])];
    const lines = [
      `${report.table}: ${describe([report], options)}`,
      ...details.map((line) => `  ${line}`),
    ];
    if (output !== 'json') await print(`${lines.map(printable).join('\n')}\n`);
  }
  if (output === 'json') await print(`${JSON.stringify(reports, undefined, 2)}\n`);
  return reports;
}

function select(resources: Resources, { table, pipeline }: MaintainOptions): Selection {
  if (table !== undefined || pipeline !== undefined) {
    return {
      tables: table === undefined ? [] : selectTables(resources, table),
      pipelines: pipeline === undefined ? [] : selectPipelines(resources, pipeline),
    };
  }
  const { tables, pipelines } = resources;
  if (tables.length + pipelines.length === 0)
    throw new UsageError('the files hold no IcebergTable or StreamingPipeline');
  return { tables, pipelines };
}

function selectTables({ tables }: Resources, name: string): IcebergTable[] {
  const namesOf = (table: IcebergTable): string[] => {
    const identifier = tableIdentifier(table);
    return [table.metadata.name, [...identifier.namespace, identifier.name].join('.')];
  };
  const found = tables.filter((table) => namesOf(table).includes(name));
  if (found.length > 0) return found;
  throw new UsageError(
    `the files hold no IcebergTable "${name}"${didYouMean(name, tables.flatMap(namesOf))}`,
  );
}

function describe(reports: TableReport[], { dryRun }: MaintainOptions): string {
  const total = (figure: (report: TableReport) => number): number =>
    reports.reduce((sum, report) => sum + figure(report), 0);
  const into = dryRun
    ? ''
    : ` into ${total(({ filesWritten }) => filesWritten).toLocaleString('en-US')}`;
  const deeds: [number, string, string][] = [
    [total(({ rowsRemoved }) => rowsRemoved), 'old row', 'deleted'],
    [total(({ filesDropped }) => filesDropped), 'data file', 'dropped whole'],
    [total(({ filesRewritten }) => filesRewritten), 'data file', `compacted${into}`],
    [total(({ deleteFilesDropped }) => deleteFilesDropped), 'delete file', 'dropped'],
    [total(({ manifestsMerged }) => manifestsMerged), 'manifest', 'merged'],
    [total(({ snapshotsExpired }) => snapshotsExpired), 'snapshot', 'expired'],
    [total(({ filesDeleted }) => filesDeleted), 'unused file', 'deleted'],
    [total(({ orphans }) => orphans.length), 'orphan', 'removed'],
  ];
  const done = deeds
    .filter(([count]) => count > 0)
    .map(([count, noun, deed]) => `${counted(count, noun)} ${dryRun ? 'would be ' : ''}${deed}`);
  return (
    done.join(', ') ||
    (reports.some(({ errors }) => errors.length > 0) ? 'failed' : 'nothing to do')
  );
}
