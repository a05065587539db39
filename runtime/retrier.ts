import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import { IcebergError, messageOf } from '../iceberg/errors.ts';
import { PipelineError } from './errors.ts';
import type { Monitor } from './monitor.ts';

const FIRST_PAUSE_MS = 200;
const LONGEST_PAUSE_MS = 5000;
/** How often to try when someone is waiting for the process to end. */
const HURRIED_ATTEMPTS = 3;

export function isTransient(error: unknown): boolean {
  if (error instanceof PipelineError) return error.reason.endsWith('Unavailable');
  return error instanceof IcebergError && error.retryable;
}

export function backOff(failures: number): Promise<void> {
  const longest = Math.min(FIRST_PAUSE_MS * 2 ** (failures - 1), LONGEST_PAUSE_MS);
  return sleep(longest * (0.5 + Math.random() / 2));
}

/** Rides out outages, and shows them in the process's health meanwhile. */
export class Retrier {
  readonly stop: AbortSignal;
  readonly #monitor: Monitor;
  readonly #log: Logger;

  constructor(stop: AbortSignal, monitor: Monitor, log: Logger) {
    this.stop = stop;
    this.#monitor = monitor;
    this.#log = log;
  }

  /** Repeats work that fails transiently, without end unless hurried, stopping or out of time. */
  async run<T>(
    activity: string,
    work: () => Promise<T>,
    { hurried = false, deadline }: { hurried?: boolean; deadline?: AbortSignal } = {},
  ): Promise<T> {
    for (let failures = 1, hurriedFailures = 0; ; failures++) {
      try {
        const result = await work();
        this.#monitor.clearProblem(activity);
        return result;
      } catch (error) {
        if (!isTransient(error) || deadline?.aborted) throw error;
        if ((hurried || this.stop.aborted) && ++hurriedFailures >= HURRIED_ATTEMPTS) throw error;
        this.#monitor.reportProblem(activity, messageOf(error));
        this.#log.warn({ failures, error: messageOf(error) }, `${activity} failed; trying again`);
        await backOff(this.stop.aborted ? hurriedFailures : failures);
        deadline?.throwIfAborted();
      }
    }
  }
}
