import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';

/** A turn of the event loop that finds nothing to do takes a small part of this. */
const BUSY_MS = 0.25;
const MAX_WAIT_MS = 100;

/**
 * Waits while other work keeps the event loop busy. A checkpoint takes hundreds of short turns, and
 * would otherwise wait for a whole batch to be decoded before each of them.
 */
export async function yieldWhileBusy(limitMs = MAX_WAIT_MS): Promise<void> {
  const deadline = performance.now() + limitMs;
  let isBusy = await isBusyDuring(nextTurn);
  // Between its turns it waits a moment for DuckDB or the disk.
  while (isBusy && performance.now() < deadline) isBusy = await isBusyDuring(() => sleep(1));
}

async function isBusyDuring(wait: () => Promise<void>): Promise<boolean> {
  const before = performance.eventLoopUtilization();
  await wait();
  return performance.eventLoopUtilization(before).active >= BUSY_MS;
}
