import { once } from 'node:events';
import type { ActivityReport, Survey } from '../../crds/pod-reports.ts';
import { messageOf } from '../../iceberg/errors.ts';
import type { Subject } from '../config/options.ts';
import type { Monitor } from '../health/monitor.ts';
import { Samples } from '../health/samples.ts';

const LEAST_PAUSE_MS = 5000;
/** However often it is asked, surveying takes no more than one part in this many of the time. */
const PAUSE_FACTOR = 20;
/** A server that hangs gives no error for minutes. A survey that is only large gets longer at each try. */
const PATIENCE_MS = { first: 15_000, most: 120_000 };

/** Answers the status page at once, and surveys the ledger and the tables only while someone looks. */
export class Observer {
  readonly samples: Samples;
  readonly #subject: Subject;
  readonly #monitor: Monitor;
  #good: Survey | undefined;
  #failure: string | undefined;
  #running: { giveUp: AbortController; beganInOutage: boolean } | undefined;
  #nextAt = 0;
  #patienceMs = PATIENCE_MS.first;
  /** Of the last survey that succeeded. */
  #tookMs = 0;

  constructor(subject: Subject, monitor: Monitor) {
    this.#subject = subject;
    this.#monitor = monitor;
    this.samples = new Samples(monitor);
  }

  report({ surveys = true } = {}): ActivityReport {
    const activity = { ...this.#monitor.activity(), samples: this.samples.all };
    if (!surveys) return activity;
    const isInOutage = activity.progress?.problem !== undefined;
    // Its requests may hang on, though new ones would be answered.
    if (this.#running?.beganInOutage && !isInOutage) this.#running.giveUp.abort();
    // A process that is starting may not have made its ledger yet.
    const isStarting = !isInOutage && !activity.progress?.ledger;
    if (!this.#running && !isStarting && performance.now() >= this.#nextAt)
      void this.#renew(isInOutage);
    const problem = this.#failure;
    if (problem === undefined) return { ...activity, survey: this.#good };
    return { ...activity, survey: { time: Date.now(), tables: [], ...this.#good, problem } };
  }

  /** A survey that hangs must not keep the process alive. */
  close(): void {
    this.#running?.giveUp.abort();
  }

  async #renew(beganInOutage: boolean): Promise<void> {
    const [started, giveUp] = [performance.now(), new AbortController()];
    const timeout = AbortSignal.timeout(this.#patienceMs);
    const signal = AbortSignal.any([giveUp.signal, timeout]);
    this.#running = { giveUp, beganInOutage };
    let pauseMs = 0;
    try {
      const givenUp = once(signal, 'abort').then(() => Promise.reject(new Error('given up')));
      const surveying = import('./survey.ts').then(({ survey }) =>
        survey({ ...this.#subject, signal }),
      );
      this.#good = await Promise.race([surveying, givenUp]);
      this.#failure = undefined;
      // One that waited out an outage says nothing of the work.
      const tookMs = performance.now() - started;
      pauseMs = PAUSE_FACTOR * Math.min(tookMs, this.#tookMs);
      this.#tookMs = tookMs;
      this.#patienceMs = Math.max(PATIENCE_MS.first, Math.ceil(4 * tookMs));
    } catch (error) {
      const silence = `the catalog or the store gave no answer in ${Math.round(this.#patienceMs / 1000)} s`;
      if (!giveUp.signal.aborted) this.#failure = timeout.aborted ? silence : messageOf(error);
      if (timeout.aborted && !this.#good)
        this.#patienceMs = Math.min(2 * this.#patienceMs, PATIENCE_MS.most);
    } finally {
      this.#running = undefined;
      this.#nextAt = giveUp.signal.aborted
        ? 0
        : performance.now() + Math.max(LEAST_PAUSE_MS, pauseMs);
    }
  }
}
