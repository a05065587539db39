import { setTimeout as sleep } from 'node:timers/promises';
import { hasCode } from '../errors.ts';

const PAUSES_MS = [100, 300, 900];
/** A request that timed out has kept its caller waiting long enough. */
const PATIENCE_MS = 10_000;

/** Rides out a blip, for work that is safe to repeat. A longer outage is the caller's to handle. */
export async function retryBriefly<T>(work: () => Promise<T>): Promise<T> {
  const start = performance.now();
  for (const pause of PAUSES_MS) {
    try {
      return await work();
    } catch (error) {
      if (!hasCode(error, 'Unavailable') || performance.now() - start > PATIENCE_MS) throw error;
    }
    await sleep(pause * (0.5 + Math.random()));
  }
  return work();
}
