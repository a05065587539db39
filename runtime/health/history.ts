import type { ActivityReport } from '../../crds/pod-reports.ts';

const CHECKPOINTS_KEPT = 30;
const BUCKETS = 30;

type Attempt = ActivityReport['checkpoints'][number];

/** What a process has done lately, in bounded memory. */
export class History {
  readonly checkpoints: Attempt[] = [];
  readonly #bucketMs: number;
  readonly #started = performance.now();
  readonly #buckets = new Map<number, Map<string, number>>();

  /** @param windowMs how far back its rates look */
  constructor(windowMs: number) {
    this.#bucketMs = windowMs / BUCKETS;
  }

  add(series: string, amount: number): void {
    const now = this.#forgetOld();
    const bucket = this.#buckets.get(now) ?? new Map<string, number>();
    this.#buckets.set(now, bucket.set(series, (bucket.get(series) ?? 0) + amount));
  }

  /** Per second, for each series whose name has the prefix. */
  rates(prefix: string): Record<string, number> {
    const oldest = Math.max(0, this.#forgetOld() - BUCKETS);
    const seconds = Math.max(
      1,
      (performance.now() - this.#started - oldest * this.#bucketMs) / 1000,
    );
    const rates = new Map<string, number>();
    for (const [series, amount] of [...this.#buckets.values()].flatMap((bucket) => [...bucket])) {
      const name = series.slice(prefix.length);
      if (series.startsWith(prefix)) rates.set(name, (rates.get(name) ?? 0) + amount / seconds);
    }
    return Object.fromEntries(rates);
  }

  checkpointEnded(attempt: Omit<Attempt, 'time'>): void {
    if (this.checkpoints.push({ time: Date.now(), ...attempt }) > CHECKPOINTS_KEPT)
      this.checkpoints.shift();
  }

  /** Gives the present bucket's number. */
  #forgetOld(): number {
    const now = Math.floor((performance.now() - this.#started) / this.#bucketMs);
    for (const number of this.#buckets.keys()) {
      if (number >= now - BUCKETS) break;
      this.#buckets.delete(number);
    }
    return now;
  }
}
