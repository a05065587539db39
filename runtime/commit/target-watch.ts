import { durationMs } from '../../crds/units.ts';
import { checkNotSuperseded, stopAtDamage } from './stop-at-damage.ts';
import type { Context } from '../context.ts';
import { LedgerState } from '../model/ledger/state.ts';
import { findDamage, type PublishedPosition } from '../sinks/iceberg/damage.ts';

const ACTIVITY = 'checking the catalog';
const PERIOD = { leastMs: 5000, mostMs: 30_000 };

type WatchContext = Pick<
  Context,
  'pipeline' | 'ledger' | 'targets' | 'engine' | 'retrier' | 'monitor' | 'log'
>;

/** Loads the ledger and the targets while no checkpoint does, so that an outage or damage shows. */
export class TargetWatch {
  readonly #context: WatchContext;
  readonly #periodMs: number;
  readonly #closing = new AbortController();
  #dueAt: number;
  #isRunning = false;
  #failure: { error: unknown } | undefined;

  constructor(context: WatchContext) {
    const intervalMs = durationMs(context.pipeline.spec.checkpoint.interval);
    this.#context = context;
    this.#periodMs = Math.min(Math.max(intervalMs, PERIOD.leastMs), PERIOD.mostMs);
    this.#dueAt = performance.now() + this.#periodMs;
  }

  /** After something else has loaded them. */
  postpone(): void {
    this.#dueAt = performance.now() + this.#periodMs;
  }

  /**
   * Starts a check in the background, if one is due.
   * @throws what the last one found
   */
  tick(owner: { published: PublishedPosition[] }): void {
    if (this.#failure) throw this.#failure.error;
    if (this.#isRunning || performance.now() < this.#dueAt) return;
    const { published } = owner;
    this.#isRunning = true;
    void this.#context.retrier
      .run(ACTIVITY, () => this.#check(published), { deadline: this.#closing.signal })
      .catch((error: unknown) => (this.#failure = { error }))
      .finally(() => {
        this.#isRunning = false;
        this.postpone();
      });
  }

  close(): void {
    this.#closing.abort();
  }

  async #check(published: PublishedPosition[]): Promise<void> {
    const { ledger, targets } = this.#context;
    const state = new LedgerState((await ledger.look()).metadata.properties);
    checkNotSuperseded(state, ledger.state.lastReplay);
    await targets.refresh();
    await stopAtDamage(this.#context, await findDamage(state, targets.all, published));
    targets.checkWritable();
  }
}
