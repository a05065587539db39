import type { ActivityReport } from '../../crds/pod-reports.ts';
import { messageOf } from '../../iceberg/errors.ts';
import type { Subject } from '../config/options.ts';
import type { Monitor } from '../health/monitor.ts';

const LEAST_PAUSE_MS = 5000;
/** However often it is asked, surveying takes no more than one part in this many of the time. */
const PAUSE_FACTOR = 20;

/** Answers the status page at once, and surveys the ledger and the tables only while someone looks. */
export class Observer {
  readonly #subject: Subject;
  readonly #monitor: Monitor;
  #survey: ActivityReport['survey'];
  #nextAt = 0;

  constructor(subject: Subject, monitor: Monitor) {
    this.#subject = subject;
    this.#monitor = monitor;
  }

  report({ surveys = true } = {}): ActivityReport {
    if (surveys && performance.now() >= this.#nextAt) void this.#renew();
    return { ...this.#monitor.activity(), survey: surveys ? this.#survey : undefined };
  }

  async #renew(): Promise<void> {
    const started = performance.now();
    this.#nextAt = Infinity;
    const { survey } = await import('./survey.ts');
    this.#survey = await survey(this.#subject).catch((error: unknown) => ({
      time: Date.now(),
      problem: messageOf(error),
      tables: [],
    }));
    const now = performance.now();
    this.#nextAt = now + Math.max(LEAST_PAUSE_MS, PAUSE_FACTOR * (now - started));
  }
}
