import type { RowIntake } from '../checkpoint/intakes.ts';
import { Verdicts } from '../checkpoint/verdicts.ts';
import type { Segment } from './micro-batch.ts';
import type { Context } from '../context.ts';
import { Lane } from '../sinks/lane.ts';

const SEGMENT_MS = 400;
const SEGMENT_BYTES = 8 * 2 ** 20;

/**
 * Cuts an intake into short segments and judges each at once, for the sinks that cannot wait for a
 * checkpoint. The checkpoint reads those same verdicts, so no edit of a word list can part them.
 */
export class Relay {
  readonly #context: Context;
  readonly #lanes: Lane[];
  #judging: Promise<unknown> = Promise.resolve();
  #lastCut = -Infinity;
  #timer: NodeJS.Timeout | undefined;
  #failure: { error: unknown } | undefined;

  static isNeeded({ sinks, pipeline, changes }: Context): boolean {
    return !changes && (sinks.live.size > 0 || pipeline.spec.wordLists.length > 0);
  }

  constructor(context: Context) {
    this.#context = context;
    this.#lanes = [...context.sinks.live].map(([index, sink]) => new Lane(context, index, sink));
  }

  /** After records were added. It waits only while judging is behind. */
  async offer(intake: RowIntake): Promise<void> {
    if (intake.open.size >= SEGMENT_BYTES) {
      await this.#context.monitor.paused(this.#judging);
      this.#cut(intake);
    } else {
      const waitMs = Math.max(0, this.#lastCut + SEGMENT_MS - performance.now());
      this.#timer ??= setTimeout(() => this.#cutWhenDue(intake), waitMs);
    }
  }

  /** Before its checkpoint, which needs a segment even if there was no record. */
  finish(intake: RowIntake): void {
    this.#cut(intake, intake.segments.length === 0);
  }

  /** Before an intake is discarded. */
  cancel(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
  }

  /** After it is discarded, with no other left. */
  reset(): void {
    for (const lane of this.#lanes) lane.reset();
  }

  /** @throws what has stopped a segment from reaching a sink */
  check(): void {
    if (this.#failure) throw this.#failure.error;
  }

  #cutWhenDue(intake: RowIntake): void {
    try {
      this.#cut(intake);
    } catch (error) {
      this.#failure ??= { error };
    }
  }

  #cut(intake: RowIntake, evenIfEmpty = false): void {
    this.cancel();
    if (intake.open.isEmpty && !evenIfEmpty) return;
    this.#lastCut = performance.now();
    const segment = intake.cut();
    const judged = this.#judging.then(() => this.#judge(intake, segment));
    const delivered = this.#lanes.map((lane) => judged.then(() => lane.push(intake, segment)));
    // Nothing after a segment that failed may be judged or sent, or a sink would pass over it.
    this.#judging = judged.catch((error: unknown) => this.#fail(intake, error));
    segment.relayed = allSettledOrFirstError([judged, ...delivered]);
    segment.relayed.catch((error: unknown) => this.#fail(intake, error));
  }

  #fail(intake: RowIntake, error: unknown): void {
    if (!intake.signal.aborted) this.#failure ??= { error };
  }

  async #judge(intake: RowIntake, segment: Segment): Promise<void> {
    const { engine, targets, duplicates } = this.#context;
    this.check();
    intake.signal.throwIfAborted();
    await engine.use(async (connection) => {
      const verdicts = await Verdicts.of(connection, intake, [segment], this.#context);
      // Which record is the last is known only at the checkpoint.
      const early =
        duplicates?.keepsFirst &&
        (await duplicates.judge(connection, verdicts.routing, intake, false));
      await segment.store(connection, early ? early.routing : verdicts.routing);
      if (targets.deadLetters) return;
      await (
        await Verdicts.of(connection, intake, [segment], this.#context)
      ).refuseBadRecords(connection);
    }, intake.signal);
  }
}

/** Files must not be deleted under a sink that is still reading them. */
async function allSettledOrFirstError(work: Promise<void>[]): Promise<void> {
  await Promise.allSettled(work);
  await Promise.all(work);
}
