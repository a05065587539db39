import { messageOf } from '../../iceberg/errors.ts';
import type { CheckpointBuffer } from '../buffer/checkpoint-buffer.ts';
import type { WriteAhead } from '../buffer/write-ahead.ts';
import type { Monitor } from '../health/monitor.ts';
import type { Retrier } from '../health/retrier.ts';
import { ignoreOutage, PipelineError } from '../model/errors.ts';
import { throwIfDamaged } from '../model/ledger/losses.ts';
import type {
  ReadRange,
  RecordBatch,
  Source,
  SourceEvent,
  TopicPartition,
} from '../model/source.ts';
import { freesDiskAfter } from '../sinks/sink.ts';
import type { SpoolLimit } from '../spool/disk.ts';
import { TRIM_BYTES, trimMemory } from '../transform/engine/trim.ts';
import { completeCheckpoint } from './attempts.ts';
import { Bisection } from './bisection.ts';
import { Checkpoint, type CheckpointParts } from './checkpoint.ts';
import { PartFailed, recordFailureKind, Unproven } from './failures.ts';
import type { Ownership } from './ownership.ts';
import { publishDeferred } from './recovery.ts';
import { Schedule } from './schedule.ts';
import { TargetWatch } from './target-watch.ts';

export interface IngestionParts extends CheckpointParts {
  source: Source;
  openBuffer: () => Promise<CheckpointBuffer>;
  writeAhead: Pick<WriteAhead, 'check' | 'reset'> | undefined;
  /** It is not meant to end by itself. */
  isEndless: boolean;
  /** Is told whether checkpoints are large. */
  onBusy?: ((isBusy: boolean) => void) | undefined;
  spoolLimit: SpoolLimit;
  retrier: Retrier;
  monitor: Monitor;
}

type Result = 'committed' | 'read again' | { error: unknown };

/**
 * A process's main loop. One buffer fills while the one before it is committed; when that one is
 * full too, the loop waits, and so fetching pauses.
 */
export class Ingestion {
  readonly #parts: IngestionParts;
  readonly #ownership: Ownership;
  readonly #schedule: Schedule;
  readonly #watch: TargetWatch;
  #assigned: TopicPartition[] = [];
  #buffer: CheckpointBuffer | undefined;
  /** That of the running checkpoint. */
  #sealed: CheckpointBuffer | undefined;
  #running: Promise<Result> | undefined;
  #finished = false;
  /** Set once all that it has read is void, as when another writer has overtaken this one. */
  #fenced = false;
  /** Set while the records of a failed checkpoint are taken in parts. */
  #bisection: Bisection | undefined;

  constructor(parts: IngestionParts) {
    this.#parts = parts;
    this.#ownership = parts.ownership;
    this.#watch = new TargetWatch(parts);
    this.#schedule = new Schedule(parts.spec.checkpoint, performance.now(), parts.isEndless);
  }

  async run(): Promise<void> {
    const { spec, source, ledger, sinks, retrier, monitor } = this.#parts;
    const uncommitted = (): CheckpointBuffer[] =>
      [this.#sealed, this.#buffer].filter((each) => each !== undefined);
    monitor.watch({ spec, source, ledger, sinks, ownership: this.#ownership, uncommitted });
    try {
      while (!retrier.stop.aborted) {
        if (this.#fenced) await this.#adopt();
        if ((await this.#handle(await source.poll())) === 'ended') return;
        await this.#checkpointIfDue().catch(this.#readAgainAfter);
        if (!this.#running) await this.#watchTargets();
      }
      await this.#flush();
    } catch (error) {
      // The way on is to skip what cannot be read, which must not skip what came before it.
      if (error instanceof PipelineError && error.reason === 'UnreadableInput') await this.#flush();
      throw error;
    } finally {
      this.#watch.close();
      await this.#running;
      await this.#discardBuffer();
    }
  }

  async #checkpointIfDue(): Promise<void> {
    this.#parts.writeAhead?.check();
    if (this.#finished) await this.#awaitCheckpoint();
    if (this.#bisection?.awaitsRecords(this.#buffer?.ranges ?? [])) return;
    if (this.#schedule.isDue(performance.now(), this.#buffer)) await this.#startCheckpoint();
  }

  async #watchTargets(): Promise<void> {
    if (!this.#watch.tick(this.#ownership)) return;
    // Not in the background, where its commit to the ledger could cross a checkpoint's.
    await publishDeferred(this.#parts, this.#parts.ledger.state).then(throwIfDamaged, ignoreOutage);
  }

  async #handle(event: SourceEvent): Promise<'ended' | undefined> {
    switch (event.kind) {
      case 'assigned':
        this.#assigned = event.partitions;
        this.#bisection = undefined;
        await this.#adopt();
        break;
      case 'records':
        for (const batch of event.batches) await this.#take(batch).catch(this.#readAgainAfter);
        break;
      case 'lost':
        await this.#flush();
        this.#fenced ||= (await this.#ownership.recordLoss(event)) === 'fenced';
        break;
      case 'diverged':
        await this.#flush();
        if (!this.#fenced) await this.#ownership.recordDivergence(event, event.cursor);
        this.#bisection = undefined;
        await this.#adopt();
        break;
      case 'revoking':
        await this.#flush();
        this.#ownership.release();
        this.#assigned = [];
        this.#fenced = false;
        break;
      case 'end':
        this.#bisection?.stopGrowing();
        await this.#flush();
        return this.#fenced ? undefined : 'ended';
      case 'idle':
        break;
    }
    return undefined;
  }

  async #adopt(): Promise<void> {
    const { retrier, monitor, log, source } = this.#parts;
    await this.#discardBuffer();
    await retrier.run('taking over partitions', () => this.#ownership.adopt(this.#assigned));
    this.#fenced = false;
    this.#bisection?.start(this.#ownership.positions);
    if (this.#bisection?.isOver) this.#bisection = undefined;
    monitor.started();
    log.info({ partitions: this.#assigned.length }, 'reading');
    void source.acknowledge(this.#ownership.positions);
  }

  async #take(batch: RecordBatch): Promise<void> {
    if (this.#fenced || batch.from === batch.to) return;
    const { monitor, openBuffer, spoolLimit } = this.#parts;
    const pieces = this.#bisection ? await this.#bisection.select(batch) : [{ batch }];
    if (pieces.length === 0) return;
    const buffer = (this.#buffer ??= await openBuffer());
    for (const piece of pieces) {
      await buffer.add(piece.batch, piece.fault);
      monitor.read(piece.batch.count, buffer.size);
    }
    if (buffer.size >= TRIM_BYTES) this.#parts.onBusy?.(true);
    if (buffer.isUrgent || this.#bisection?.isPartRead || this.#schedule.isTrialDue(buffer))
      await this.#flush();
    else if (this.#schedule.isFull(buffer, spoolLimit)) {
      this.#bisection?.stopGrowing();
      await monitor.paused(this.#awaitCheckpoint());
      await this.#startCheckpoint();
    }
  }

  /** The buffer may be half written, so it is given up as if this process were fenced. */
  readonly #readAgainAfter = async (error: unknown): Promise<void> => {
    const { sinks, log } = this.#parts;
    const kind = recordFailureKind(error);
    if (kind) log.error({ error: messageOf(error) }, 'reading records failed');
    else if (freesDiskAfter(error, sinks))
      log.warn(
        'the disk is full; emptied the key index, and reading again from the last checkpoint',
      );
    else throw error;
    await this.#awaitCheckpoint();
    if (kind && !this.#fenced)
      this.#bisect(this.#buffer?.ranges ?? [], new PartFailed(error, kind));
    await this.#discardBuffer();
    this.#fenced = true;
  };

  #bisect(ranges: ReadRange[], failure: PartFailed): void {
    (this.#bisection ??= new Bisection(this.#parts)).failed(ranges, failure);
    this.#parts.log.warn('reading its records again, in smaller parts');
  }

  /** Commits all that has been read, unless this process is fenced. */
  async #flush(): Promise<void> {
    await this.#startCheckpoint();
    await this.#awaitCheckpoint();
    if (this.#bisection?.hasSkipped) this.#fenced = true;
  }

  async #startCheckpoint(): Promise<void> {
    await this.#awaitCheckpoint();
    const buffer = this.#buffer;
    if (!buffer) return;
    buffer.seal();
    this.#sealed = buffer;
    this.#buffer = undefined;
    this.#parts.monitor.read(0, 0);
    this.#schedule.started(performance.now());
    this.#running = this.#commit(buffer)
      .catch((error: unknown): Result => {
        if (error instanceof PartFailed) this.#bisect(buffer.ranges, error);
        else if (error instanceof Unproven) this.#bisection?.holdBack(buffer.ranges);
        else throw error;
        return 'read again';
      })
      .catch((error: unknown) => ({ error }))
      .finally(() => {
        this.#sealed = undefined;
        this.#schedule.ended(performance.now());
        this.#watch.postpone();
        this.#finished = true;
      });
  }

  async #commit(buffer: CheckpointBuffer): Promise<Result> {
    const { monitor, source, log } = this.#parts;
    const started = performance.now();
    const checkpoint = new Checkpoint(this.#parts, buffer, this.#bisection);
    const result = await completeCheckpoint(this.#parts, checkpoint, this.#bisection).finally(() =>
      buffer.discard(),
    );
    const ms = Math.round(performance.now() - started);
    if (result === 'fenced') {
      monitor.checkpointFenced(ms);
      log.warn(
        { checkpoint: checkpoint.id },
        'another writer moved on, or a table changed; discarding this checkpoint',
      );
      return 'read again';
    }
    this.#ownership.advance(result.rows);
    this.#sealed = undefined;
    monitor.landed(buffer);
    const outcomes = monitor.checkpointCommitted(result, ms);
    log.info({ checkpoint: checkpoint.id, ms, ...outcomes }, 'checkpoint committed');
    await source.acknowledge(this.#ownership.positions);
    if (buffer.size >= TRIM_BYTES) await trimMemory();
    else this.#parts.onBusy?.(false);
    this.#bisection?.committed(checkpoint.sinksWithRows);
    return this.#bisection ? 'read again' : 'committed';
  }

  /** Waits for the running checkpoint, and acts on its result. */
  async #awaitCheckpoint(): Promise<void> {
    const result = await this.#running;
    this.#running = undefined;
    this.#finished = false;
    if (typeof result === 'object') throw result.error;
    if (result !== 'read again') return;
    this.#fenced = true;
    await this.#discardBuffer();
  }

  async #discardBuffer(): Promise<void> {
    await this.#buffer?.discard();
    this.#parts.writeAhead?.reset();
    this.#buffer = undefined;
  }
}
