/** Sums up what a pipeline's pods report. */
import { MAX_NOTICES, type ProgressReport } from '../../crds/pod-reports.ts';
import type { PipelineDetails } from '../../crds/status.ts';

/** The greatest of a figure, unless a partition's may be missing from it. */
function greatest(
  reports: (ProgressReport | undefined)[],
  figure: 'lagSeconds' | 'delaySeconds',
): number | undefined {
  const known = reports.filter((report) => report?.[figure] !== undefined);
  return coversAll(known, reports)
    ? Math.round(Math.max(...known.map((report) => report?.[figure] ?? 0)))
    : undefined;
}

/** A sum that leaves out a partition would be too low, so there is none then. */
function totalLag(reports: (ProgressReport | undefined)[]): number | undefined {
  const known = reports.filter((report) => report?.lag !== undefined);
  return coversAll(known, reports)
    ? known.reduce((sum, report) => sum + (report?.lag ?? 0), 0)
    : undefined;
}

function coversAll(known: (ProgressReport | undefined)[], reports: unknown[]): boolean {
  if (known.length === 0) return false;
  const coverages = known.flatMap((report) => report?.coverage ?? []);
  const covered = coverages.reduce((sum, { partitions }) => sum + partitions, 0);
  // Pods of an earlier release do not count their partitions.
  return coverages.length === known.length
    ? coverages.every(({ of }) => of === covered)
    : known.length === reports.length;
}

/**
 * Figures that no pod gives stay as they were, but for the lags, which would only mislead.
 * @param reports one for each pod that runs
 */
export function recordProgress(
  status: Partial<PipelineDetails>,
  reports: (ProgressReport | undefined)[],
): void {
  status.lag = totalLag(reports);
  status.lagSeconds = greatest(reports, 'lagSeconds');
  status.delaySeconds = greatest(reports, 'delaySeconds');
  // Times in this form sort as text.
  status.watermark = [status, ...reports]
    .flatMap((each) => each?.watermark ?? [])
    .sort()
    .at(-1);
  const answers = reports
    .flatMap((report) => report?.notices && [report.notices])
    .filter((each) => each !== undefined);
  const notices = new Map(answers.flat().map((each) => [JSON.stringify(each), each]));
  if (answers.length > 0)
    status.notices =
      notices.size > 0
        ? [...notices.keys()]
            .sort()
            .flatMap((key) => notices.get(key) ?? [])
            .slice(0, MAX_NOTICES)
        : undefined;
  status.substitutedValues =
    Math.max(status.substitutedValues ?? 0, ...reports.map((report) => report?.substituted ?? 0)) ||
    undefined;
  for (const { ledger, fields } of reports.filter((report) => report !== undefined)) {
    // Each pod saw the ledger at another time, and the latest sight is the true one.
    if (!ledger || (ledger.time ?? '') < (status.lastCheckpointTime ?? '')) continue;
    status.recordsWritten = ledger.written;
    status.deadLetters = ledger.deadLettered;
    status.lateRecords = ledger.late;
    status.lastCheckpointTime = ledger.time;
    // Pods of an earlier release count none.
    if (!fields) continue;
    status.unusedFields = fields.unused.length > 0 ? fields.unused : undefined;
    status.unfilledColumns = fields.unfilled.length > 0 ? fields.unfilled : undefined;
  }
}
