/** Asks a pipeline's pods how they are doing. */
import { Agent, request } from 'undici';
import type { ZodType } from 'zod';
import { TELEMETRY_PORT } from '../../crds/pod-reports.ts';
import type { Pod } from '../workload/children.ts';

const TIMEOUT_MS = 2000;
const MAX_REPORT_BYTES = 2 * 2 ** 20;

// A socket kept for each pod would cost more than it saves.
const dispatcher = new Agent({ pipelining: 0, maxResponseSize: MAX_REPORT_BYTES });

export function isRunning({ status }: Pod): boolean {
  return status?.containerStatuses?.some(({ state }) => state?.running) ?? false;
}

/** Undefined for a pod that does not answer, which its readiness will tell of soon enough. */
export async function askPod<Report>(
  pod: Pod,
  path: string,
  report: ZodType<Report>,
): Promise<Report | undefined> {
  const address = pod.status?.podIP;
  if (!address || !isRunning(pod)) return undefined;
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
