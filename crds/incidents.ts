/** The times when a pipeline did not ingest. */
import type { Incident } from './status.ts';

const INCIDENTS_KEPT = 10;

export interface Trouble extends Pick<Incident, 'reason' | 'message' | 'lasting'> {
  /** If it is known to have begun before it was noticed. */
  since?: string | undefined;
}

/**
 * One incident lasts until ingestion works again, however its cause changes meanwhile.
 * @param incidents the latest first
 * @param trouble undefined if there is none
 */
export function withTrouble(
  incidents: Incident[],
  trouble: Trouble | undefined,
  now: Date,
): Incident[] {
  const [latest, ...earlier] = incidents;
  const isOpen = latest !== undefined && latest.endTime === undefined;
  if (!trouble) return isOpen ? [{ ...latest, endTime: toSecond(now) }, ...earlier] : incidents;
  const { reason, message, lasting, since } = trouble;
  // A pod that is restarted after a lasting fault shows passing ones on its way.
  if (isOpen)
    return latest.lasting && !lasting
      ? incidents
      : [{ ...latest, reason, message, lasting }, ...earlier];
  const startTime = toSecond(new Date(Math.min(+now, +new Date(since ?? now))));
  return [{ reason, message, lasting, startTime }, ...incidents].slice(0, INCIDENTS_KEPT);
}

function toSecond(time: Date): string {
  return time.toISOString().replace(/\.\d+/, '');
}
