/** The last half hour of a process, for the status page's charts. */
import { SAMPLE_MS, type Sample } from '../../crds/pod-reports.ts';
import type { Monitor } from './monitor.ts';

const SAMPLES_KEPT = 360;

export class Samples {
  readonly all: Sample[] = [];
  readonly #monitor: Monitor;

  constructor(monitor: Monitor) {
    this.#monitor = monitor;
  }

  /** At most one in each period, which all pods count from the same time. */
  takeIfDue(now = Date.now()): void {
    const time = now - (now % SAMPLE_MS);
    if (this.all.at(-1)?.time === time) return;
    if (this.all.push({ time, ...this.#monitor.sample() }) > SAMPLES_KEPT) this.all.shift();
  }
}
