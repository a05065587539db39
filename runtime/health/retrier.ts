import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import { messageOf } from '../../iceberg/errors.ts';
import { isRetryable } from '../model/errors.ts';
import type { Monitor } from './monitor.ts';
import { TimeLimits } from './time-limits.ts';

const FIRST_PAUSE_MS = 200;
const LONGEST_PAUSE_MS = 5000;
/** How often to try when someone is waiting for the process to end. */
const HURRIED_ATTEMPTS = 3;

export function backOff(failures: number): Promise<void> {
  const longest = Math.min(FIRST_PAUSE_MS * 2 ** (failures - 1), LONGEST_PAUSE_MS);
  return sleep(longest * (0.5 + Math.random() / 2));
}

interface Patience {
  hurried?: boolean;
  deadline?: AbortSignal;
  /** How much the work has to write, which earns it time. */
  bytes?: number;
}

/** Rides out outages, and shows them in the process's health meanwhile. */
export class Retrier {
  readonly stop: AbortSignal;
  readonly #monitor: Monitor;
  readonly #log: Logger;
  readonly #limits = new TimeLimits();

  constructor(stop: AbortSignal, monitor: Monitor, log: Logger) {
    this.stop = stop;
    this.#monitor = monitor;
    this.#log = log;
  }

  /** Repeats work that fails transiently, without end unless hurried, stopping or out of time. */
  async run<T>(activity: string, work: () => Promise<T>, patience: Patience = {}): Promise<T> {
    const { deadline } = patience;
    // Work that is given up may never be run again, and its problem would stay for good.
    const forget = (): void => this.#monitor.clearProblem(activity);
    deadline?.addEventListener('abort', forget);
    try {
      const result = await this.#repeat(activity, work, patience);
      if (!deadline?.aborted) forget();
      return result;
    } finally {
      deadline?.removeEventListener('abort', forget);
    }
  }

  async #repeat<T>(activity: string, work: () => Promise<T>, patience: Patience): Promise<T> {
    const { hurried = false, deadline } = patience;
    for (let failures = 1, hurriedFailures = 0; ; failures++) {
      try {
        return await this.#timed(activity, work, patience);
      } catch (error) {
        if (!isRetryable(error) || deadline?.aborted) throw error;
        if ((hurried || this.stop.aborted) && ++hurriedFailures >= HURRIED_ATTEMPTS) throw error;
        this.#monitor.reportProblem(activity, messageOf(error));
        this.#log.warn({ failures, error: messageOf(error) }, `${activity} failed; trying again`);
        await backOff(this.stop.aborted ? hurriedFailures : failures);
        deadline?.throwIfAborted();
      }
    }
  }

  /** A server that accepts a request and never answers gives no error for minutes. */
  async #timed<T>(
    activity: string,
    work: () => Promise<T>,
    { deadline, bytes = 0 }: Patience,
  ): Promise<T> {
    const started = performance.now();
    const limitMs = this.#limits.limitMs(activity, bytes);
    let clearOverdue: (() => void) | undefined;
    const timer = setTimeout(() => {
      const message = `${activity} is overdue: it has taken over ${Math.round(limitMs / 1000)} s; a server may have stopped answering`;
      clearOverdue = this.#monitor.reportOverdue(activity, message, limitMs);
      this.#log.warn(message);
    }, limitMs).unref();
    const stopWatching = (): void => {
      clearTimeout(timer);
      clearOverdue?.();
    };
    deadline?.addEventListener('abort', stopWatching);
    try {
      const result = await work();
      const ms = Math.round(performance.now() - started);
      this.#limits.record(activity, { ms, bytes });
      if (clearOverdue) this.#log.info({ ms }, `${activity} has ended after all`);
      return result;
    } finally {
      deadline?.removeEventListener('abort', stopWatching);
      stopWatching();
    }
  }
}
