import { sizeBytes } from '../crds/units.ts';
import { completeCheckpoint } from './checkpoint/attempts.ts';
import { Checkpoint } from './checkpoint/checkpoint.ts';
import { Intake } from './checkpoint/intake.ts';
import type { Planner } from './checkpoint/planner.ts';
import { Schedule } from './checkpoint/schedule.ts';
import type { Context } from './context.ts';
import { Ownership } from './ownership.ts';
import { isTransient } from './retrier.ts';
import type { RecordBatch, SourceEvent, TopicPartition } from './source/source.ts';

type Result = 'committed' | 'fenced' | { error: unknown };

/**
 * A process's main loop. One intake fills while the one before it is committed; when that one is
 * full too, the loop waits, and so fetching pauses.
 */
export class Ingestion {
  readonly #context: Context;
  readonly #planner: Planner;
  readonly #ownership: Ownership;
  readonly #schedule: Schedule;
  #assigned: TopicPartition[] = [];
  #intake: Intake | undefined;
  #running: Promise<Result> | undefined;
  #finished = false;
  /** Set once another writer has overtaken this one: all that it has read since is void. */
  #fenced = false;

  constructor(context: Context, planner: Planner) {
    this.#context = context;
    this.#planner = planner;
    this.#ownership = new Ownership(context);
    this.#schedule = new Schedule(context.pipeline.spec.checkpoint, performance.now());
  }

  async run(): Promise<void> {
    const { source, ledger, retrier, monitor } = this.#context;
    monitor.watch({ source, ledger, ownership: this.#ownership });
    try {
      while (!retrier.stop.aborted) {
        if (this.#fenced) await this.#adopt();
        if ((await this.#handle(await source.poll())) === 'ended') return;
        if (this.#finished) await this.#settle();
        if (this.#schedule.isDue(performance.now())) await this.#startCheckpoint();
      }
      await this.#flush();
    } finally {
      await this.#running;
      await this.#discardIntake();
    }
  }

  async #handle(event: SourceEvent): Promise<'ended' | undefined> {
    switch (event.kind) {
      case 'assigned':
        this.#assigned = event.partitions;
        await this.#adopt();
        break;
      case 'records':
        for (const batch of event.batches) await this.#take(batch);
        break;
      case 'lost':
        await this.#flush();
        this.#fenced ||= (await this.#ownership.recordLoss(event)) === 'fenced';
        break;
      case 'revoking':
        await this.#flush();
        this.#ownership.release();
        this.#assigned = [];
        this.#fenced = false;
        break;
      case 'end':
        await this.#flush();
        return this.#fenced ? undefined : 'ended';
      case 'idle':
        break;
    }
    return undefined;
  }

  async #adopt(): Promise<void> {
    const { retrier, monitor, log, source } = this.#context;
    await this.#discardIntake();
    await retrier.run('taking over partitions', () => this.#ownership.adopt(this.#assigned));
    this.#fenced = false;
    monitor.started();
    log.info({ partitions: this.#assigned.length }, 'reading');
    void source.acknowledge(this.#ownership.positions);
  }

  async #take(batch: RecordBatch): Promise<void> {
    if (this.#fenced || batch.from === batch.to) return;
    const { monitor, targets } = this.#context;
    const intake = (this.#intake ??= await this.#openIntake());
    intake.add(batch);
    monitor.read(batch.count, intake.size);
    const mustStop = !targets.deadLetters && intake.rejects.rows > 0;
    if (!mustStop && !this.#schedule.isFull(intake.size)) return;
    await monitor.paused(this.#settle());
    await this.#startCheckpoint();
  }

  /**
   * Looks at the tables first, or records would be decoded without a column that was added since
   * the last commit. In an outage the last look has to do.
   */
  async #openIntake(): Promise<Intake> {
    const { engine, pipeline, targets } = this.#context;
    await targets.refresh().catch((error: unknown) => {
      if (!isTransient(error)) throw error;
    });
    return new Intake(await this.#planner.current(), {
      directory: engine.directory,
      maxRecordBytes: sizeBytes(pipeline.spec.source.maxRecordSize),
    });
  }

  /** Commits all that has been read, unless this process is fenced. */
  async #flush(): Promise<void> {
    await this.#startCheckpoint();
    await this.#settle();
  }

  async #startCheckpoint(): Promise<void> {
    await this.#settle();
    const intake = this.#intake;
    if (!intake) return;
    intake.seal();
    this.#intake = undefined;
    this.#context.monitor.read(0, 0);
    this.#schedule.started(performance.now());
    this.#running = this.#commit(intake)
      .catch((error: unknown) => ({ error }))
      .finally(() => {
        this.#schedule.ended(performance.now());
        this.#finished = true;
      });
  }

  async #commit(intake: Intake): Promise<Result> {
    const { monitor, source, log } = this.#context;
    const started = performance.now();
    const checkpoint = new Checkpoint(this.#context, this.#ownership, intake);
    const result = await completeCheckpoint(this.#context, checkpoint).finally(() =>
      intake.discard(),
    );
    if (result === 'fenced') {
      monitor.checkpointFenced();
      log.warn(
        { checkpoint: checkpoint.id },
        'another writer moved on; discarding this checkpoint',
      );
      return 'fenced';
    }
    this.#ownership.advance(result.rows);
    const ms = Math.round(performance.now() - started);
    const outcomes = monitor.checkpointCommitted(result, ms);
    log.info({ checkpoint: checkpoint.id, ms, ...outcomes }, 'checkpoint committed');
    await source.acknowledge(this.#ownership.positions);
    return 'committed';
  }

  /** Waits for the running checkpoint, and acts on its result. */
  async #settle(): Promise<void> {
    const result = await this.#running;
    this.#running = undefined;
    this.#finished = false;
    if (typeof result === 'object') throw result.error;
    if (result !== 'fenced') return;
    this.#fenced = true;
    await this.#discardIntake();
  }

  async #discardIntake(): Promise<void> {
    await this.#intake?.discard();
    this.#intake = undefined;
  }
}
