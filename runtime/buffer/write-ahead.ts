import type { Monitor } from '../health/monitor.ts';
import type { Sink } from '../sinks/sink.ts';
import type { CheckpointBuffer } from './checkpoint-buffer.ts';
import type { DecodingParts } from './decoding.ts';
import type { MicroBatch } from './micro-batch.ts';

const MICRO_BATCH_MS = 400;
const MICRO_BATCH_BYTES = 8 * 2 ** 20;
const WRITE_BYTES = 16 * 2 ** 20;

type Parts = Pick<DecodingParts, 'spec' | 'traits' | 'sinks' | 'retrier'> & { monitor: Monitor };

/** A sink's writes, in order and at its own pace. Micro-batches that wait go together. */
interface WriteQueue {
  sink: Sink;
  last: Promise<void>;
  waiting?: { buffer: CheckpointBuffer; batches: MicroBatch[] } | undefined;
}

/**
 * Cuts a buffer into micro-batches of 400 ms, and transforms each at once, for sinks that cannot wait
 * for a checkpoint. The checkpoint reads the same stored rows, so no edit of a word list can part them.
 */
export class WriteAhead {
  readonly #parts: Parts;
  readonly #queues: WriteQueue[];
  #transforming: Promise<unknown> = Promise.resolve();
  #lastCut = -Infinity;
  #timer: { buffer: CheckpointBuffer; timeout: NodeJS.Timeout } | undefined;
  #failure: { error: unknown } | undefined;

  constructor(parts: Parts) {
    this.#parts = parts;
    this.#queues = parts.sinks.flatMap((sink) =>
      sink.write ? { sink, last: Promise.resolve() } : [],
    );
  }

  static isNeeded({ sinks }: Parts): boolean {
    return sinks.some((sink) => 'write' in sink);
  }

  /** After records were added. It waits only while transforming is behind. */
  async offer(buffer: CheckpointBuffer): Promise<void> {
    if (buffer.openSize >= MICRO_BATCH_BYTES) {
      await this.#parts.monitor.paused(this.#transforming);
      this.flush(buffer);
      return;
    }
    const flush = (): void => {
      try {
        this.flush(buffer);
      } catch (error) {
        this.#failure ??= { error };
      }
    };
    const waitMs = Math.max(0, this.#lastCut + MICRO_BATCH_MS - performance.now());
    this.#timer ??= { buffer, timeout: setTimeout(flush, waitMs) };
  }

  flush(buffer: CheckpointBuffer, evenIfEmpty = false): void {
    this.forget(buffer);
    if (!buffer.hasOpenRecords && !evenIfEmpty) return;
    this.#lastCut = performance.now();
    const batch = buffer.cut();
    const fail = (error: unknown): void => {
      if (!buffer.signal.aborted) this.#failure ??= { error };
    };
    const stored = this.#transforming.then(() => this.#store(buffer, batch));
    const writes = this.#queues.map((queue) =>
      stored.then(() => this.#enqueue(queue, buffer, batch)),
    );
    // Nothing after a micro-batch that failed may be transformed or sent, or a sink would pass over it.
    this.#transforming = stored.catch(fail);
    batch.written = this.#finish(batch, [stored, ...writes]);
    batch.written.catch(fail);
  }

  /** No more of it is cut by the clock. */
  forget(buffer: CheckpointBuffer): void {
    if (this.#timer?.buffer !== buffer) return;
    clearTimeout(this.#timer.timeout);
    this.#timer = undefined;
  }

  /** Once every buffer is discarded, and reading starts afresh from the ledger. */
  reset(): void {
    this.#failure = undefined;
    for (const queue of this.#queues)
      Object.assign(queue, { last: Promise.resolve(), waiting: undefined });
  }

  /** @throws what has stopped a micro-batch from reaching a sink */
  check(): void {
    if (this.#failure) throw this.#failure.error;
  }

  #store(buffer: CheckpointBuffer, batch: MicroBatch): Promise<void> {
    this.check();
    return this.#retry('a micro-batch', buffer, () => buffer.store(batch));
  }

  /** Files must not be deleted under a sink that is still reading them. */
  async #finish(batch: MicroBatch, work: Promise<void>[]): Promise<void> {
    const { sinks, traits } = this.#parts;
    await Promise.allSettled(work);
    await Promise.all(work);
    const isSentLater = sinks.some(
      (sink) => !sink.write && sink.indexes.some((index) => traits[index]?.message),
    );
    if (!isSentLater) await batch.dropRecords();
  }

  /** After a lasting failure nothing more is sent, or the sink would pass over what failed. */
  #enqueue(queue: WriteQueue, buffer: CheckpointBuffer, batch: MicroBatch): Promise<void> {
    const { sink, waiting } = queue;
    const size = waiting?.batches.reduce((sum, each) => sum + each.size, batch.size) ?? 0;
    if (waiting?.buffer === buffer && size <= WRITE_BYTES) {
      waiting.batches.push(batch);
      return queue.last;
    }
    const batches = [batch];
    const name = this.#parts.spec.sinks[sink.indexes[0] ?? 0]?.name ?? '';
    queue.waiting = { buffer, batches };
    queue.last = queue.last.then(() => {
      if (queue.waiting?.batches === batches) queue.waiting = undefined;
      const write = (): Promise<void> =>
        buffer.readStored(batches, async (rows) => sink.write?.(rows));
      return this.#retry(`the sink ${name}`, buffer, write);
    });
    queue.last.catch(() => undefined);
    return queue.last;
  }

  #retry(activity: string, { signal }: CheckpointBuffer, work: () => Promise<void>): Promise<void> {
    signal.throwIfAborted();
    return this.#parts.retrier.run(activity, work, { deadline: signal });
  }
}
