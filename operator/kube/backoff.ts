import { setTimeout } from 'node:timers/promises';

const FIRST_DELAY_MS = 500;

/** From four fifths of a time to all of it, so that things which began together drift apart. */
export function jittered(ms: number): number {
  return ms * (0.8 + Math.random() / 5);
}

export function backoffMs(failures: number, longestMs: number): number {
  return jittered(Math.min(FIRST_DELAY_MS * 2 ** (failures - 1), longestMs));
}

/** Ends early, and quietly, on the signal. */
export function pause(ms: number, signal: AbortSignal): Promise<void> {
  return setTimeout(ms, undefined, { signal }).catch(() => undefined);
}
