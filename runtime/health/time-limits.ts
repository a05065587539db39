const LEAST_MS = 15_000;
const RUNS_KEPT = 10;
/** Slower than any machine that is worth running on writes and uploads. */
const BYTES_PER_MS = (2 * 2 ** 20) / 1000;

interface Run {
  ms: number;
  bytes: number;
}

/** How long each activity may take before it is overdue, going by its last runs and its size. */
export class TimeLimits {
  readonly #runs = new Map<string, Run[]>();

  limitMs(activity: string, bytes: number): number {
    const runs = this.#runs.get(activity) ?? [];
    const longest = Math.max(0, ...runs.map(({ ms }) => ms));
    const growth = Math.max(0, bytes - Math.max(0, ...runs.map((run) => run.bytes)));
    return LEAST_MS + 2 * longest + growth / BYTES_PER_MS;
  }

  /** An overdue run counts only up to its limit, or one outage would hide the next. */
  record(activity: string, { ms, bytes }: Run): void {
    const run = { ms: Math.min(ms, this.limitMs(activity, bytes)), bytes };
    this.#runs.set(activity, [...(this.#runs.get(activity) ?? []), run].slice(-RUNS_KEPT));
  }
}
