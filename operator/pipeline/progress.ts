/** Asks a pipeline's pods how they are doing. */
import { Agent, request } from 'undici';
import type { ZodType } from 'zod';
import { type ProgressReport, TELEMETRY_PORT } from '../../crds/pod-reports.ts';
import type { PipelineDetails } from '../../crds/status.ts';
import type { Pod } from '../workload/children.ts';

const TIMEOUT_MS = 2000;
const MAX_REPORT_BYTES = 2 * 2 ** 20;

// A socket kept for each pod would cost more than it saves.
const dispatcher = new Agent({ pipelining: 0, maxResponseSize: MAX_REPORT_BYTES });

/** Undefined for a pod that does not answer, which its readiness will tell of soon enough. */
export async function askPod<Report>(
  { status }: Pod,
  path: string,
  report: ZodType<Report>,
): Promise<Report | undefined> {
  const address = status?.podIP;
  if (!address || !status.containerStatuses?.some(({ state }) => state?.running)) return undefined;
  const host = address.includes(':') ? `[${address}]` : address;
  try {
    const signal = AbortSignal.timeout(TIMEOUT_MS);
    const { body } = await request(`http://${host}:${TELEMETRY_PORT}${path}`, {
      signal,
      dispatcher,
    });
    return report.parse(await body.json());
  } catch {
    return undefined;
  }
}

/** Figures that no pod gives stay as they were, but for lag, which would only mislead. */
export function recordProgress(
  status: Partial<PipelineDetails>,
  reports: (ProgressReport | undefined)[],
): void {
  const lags = reports.map((report) => report?.lag).filter((lag) => lag !== undefined);
  status.lag = lags.length > 0 ? lags.reduce((sum, lag) => sum + lag) : undefined;
  // Times in this form sort as text.
  status.watermark = [status, ...reports]
    .flatMap((each) => each?.watermark ?? [])
    .sort()
    .at(-1);
  for (const ledger of reports.map((report) => report?.ledger)) {
    // Each pod saw the ledger at another time, and the latest sight is the true one.
    if (!ledger || (ledger.time ?? '') < (status.lastCheckpointTime ?? '')) continue;
    status.recordsWritten = ledger.written;
    status.deadLetters = ledger.deadLettered;
    status.lateRecords = ledger.late;
    status.lastCheckpointTime = ledger.time;
  }
}
