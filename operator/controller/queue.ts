import { backoffMs, jittered } from '../kube/backoff.ts';

const LONGEST_BACKOFF_MS = 30_000;

/** What follows a pass over a key: another after this long, another with backoff, or none. */
export type Next = { afterMs: number } | 'retry' | 'forget';

export interface QueueOptions {
  /** It must not throw. */
  work: (key: string) => Promise<Next>;
  /** Keys in one state share `width` workers; a state that is stuck holds up no other. */
  laneOf: (key: string) => string;
  width: number;
}

interface KeyState {
  waiting: Set<string>;
  workers: number;
}

/** Work by key. A key is never in two passes at once, and any number of adds make one more pass. */
export class Queue {
  readonly #options: QueueOptions;
  readonly #states = new Map<string, KeyState>();
  readonly #waiting = new Set<string>();
  readonly #running = new Map<string, Promise<void>>();
  readonly #again = new Set<string>();
  readonly #timers = new Map<string, NodeJS.Timeout>();
  readonly #failures = new Map<string, number>();
  #stopped = false;

  constructor(options: QueueOptions) {
    this.#options = options;
  }

  get depth(): number {
    return this.#waiting.size;
  }

  add(key: string): void {
    if (this.#stopped || this.#waiting.has(key)) return;
    if (this.#running.has(key)) {
      this.#again.add(key);
      return;
    }
    clearTimeout(this.#timers.get(key));
    this.#timers.delete(key);
    const name = this.#options.laneOf(key);
    const state = this.#states.get(name) ?? { waiting: new Set<string>(), workers: 0 };
    this.#states.set(name, state);
    this.#waiting.add(key);
    state.waiting.add(key);
    if (state.workers >= this.#options.width) return;
    state.workers++;
    // After the current turn, so that a burst of events makes one pass.
    setImmediate(() => void this.#drain(name, state));
  }

  /** Starts nothing more, and waits for the passes that are under way. */
  async stop(): Promise<void> {
    this.#stopped = true;
    for (const timer of this.#timers.values()) clearTimeout(timer);
    await Promise.all(this.#running.values());
  }

  async #drain(name: string, state: KeyState): Promise<void> {
    for (const key of state.waiting) {
      if (this.#stopped) break;
      state.waiting.delete(key);
      this.#waiting.delete(key);
      const pass = Promise.resolve(key)
        .then(this.#options.work)
        .then((next) => this.#follow(key, next));
      this.#running.set(key, pass);
      await pass;
    }
    if (--state.workers === 0) this.#states.delete(name);
  }

  #follow(key: string, next: Next): void {
    this.#running.delete(key);
    const failures = next === 'retry' ? (this.#failures.get(key) ?? 0) + 1 : 0;
    if (failures > 0) this.#failures.set(key, failures);
    else this.#failures.delete(key);

    if (this.#again.delete(key)) {
      this.add(key);
    } else if (next !== 'forget' && !this.#stopped) {
      const delay =
        next === 'retry' ? backoffMs(failures, LONGEST_BACKOFF_MS) : jittered(next.afterMs);
      this.#timers.set(
        key,
        setTimeout(() => this.add(key), delay),
      );
    }
  }
}
