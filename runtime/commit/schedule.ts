import type { StreamingPipeline } from '../../crds/streaming-pipeline.ts';
import { durationMs, sizeBytes } from '../../crds/units.ts';
import type { CheckpointBuffer } from '../buffer/checkpoint-buffer.ts';

/** Each is a few files, all of which a checkpoint opens. */
const MAX_MICRO_BATCHES = 2500;
const TRIAL_BYTES = 2 ** 20;

/** When the next checkpoint should start. Times are in milliseconds on a steady clock. */
export class Schedule {
  readonly #intervalMs: number;
  readonly #minPauseMs: number;
  readonly #maxSpoolBytes: number;
  #lastStart: number;
  #lastEnd = -Infinity;
  #wantsTrial: boolean;

  constructor(settings: StreamingPipeline['spec']['checkpoint'], now: number, isEndless: boolean) {
    this.#wantsTrial = isEndless;
    this.#intervalMs = durationMs(settings.interval);
    this.#minPauseMs = durationMs(settings.minPause);
    this.#maxSpoolBytes = sizeBytes(settings.maxSpoolSize);
    this.#lastStart = now;
  }

  started(now: number): void {
    this.#wantsTrial = false;
    this.#lastStart = now;
    this.#lastEnd = Infinity;
  }

  ended(now: number): void {
    this.#lastEnd = now;
  }

  isDue(now: number): boolean {
    return now >= this.#lastStart + this.#intervalMs && now >= this.#lastEnd + this.#minPauseMs;
  }

  /** A new process commits a little first: rows show at once, and so does a fault in writing. */
  isTrialDue({ size }: CheckpointBuffer): boolean {
    return this.#wantsTrial && size >= TRIAL_BYTES;
  }

  isFull({ size, microBatches }: CheckpointBuffer): boolean {
    return size >= this.#maxSpoolBytes || microBatches.length >= MAX_MICRO_BATCHES;
  }
}
