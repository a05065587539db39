import { completeCheckpoint } from './attempts.ts';
import { Checkpoint } from './checkpoint.ts';
import { type AnyIntake, hasRows, openIntake } from '../checkpoint/intakes.ts';
import type { Planner } from '../buffer/planner.ts';
import { Schedule } from './schedule.ts';
import type { Context } from '../context.ts';
import { PipelineError } from '../model/errors.ts';
import type { OffsetIndex } from './offset-index.ts';
import { Relay } from '../buffer/write-ahead.ts';
import { Ownership } from './ownership.ts';
import type { RecordBatch, SourceEvent, TopicPartition } from '../model/source.ts';
import { trimMemory } from '../transform/engine/trim.ts';
import { TargetWatch } from './target-watch.ts';

/** A smaller checkpoint leaves too little memory behind to be worth trimming. */
const TRIM_BYTES = 16 * 2 ** 20;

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
  readonly #watch: TargetWatch;
  readonly #relay: Relay | undefined;
  #assigned: TopicPartition[] = [];
  #intake: AnyIntake | undefined;
  #running: Promise<Result> | undefined;
  #finished = false;
  /** Set once another writer has overtaken this one: all that it has read since is void. */
  #fenced = false;

  constructor(
    context: Context,
    planner: Planner,
    { index, isEndless }: { index: OffsetIndex | undefined; isEndless: boolean },
  ) {
    this.#context = context;
    this.#planner = planner;
    this.#ownership = new Ownership(context, index);
    this.#watch = new TargetWatch(context);
    this.#relay = Relay.isNeeded(context) ? new Relay(context) : undefined;
    this.#schedule = new Schedule(context.pipeline.spec.checkpoint, performance.now(), isEndless);
  }

  async run(): Promise<void> {
    const { pipeline, source, ledger, retrier, monitor } = this.#context;
    monitor.watch({ spec: pipeline.spec, source, ledger, ownership: this.#ownership });
    try {
      while (!retrier.stop.aborted) {
        if (this.#fenced) await this.#adopt();
        if ((await this.#handle(await source.poll())) === 'ended') return;
        this.#relay?.check();
        if (this.#finished) await this.#settle();
        if (this.#schedule.isDue(performance.now())) await this.#startCheckpoint();
        if (!this.#running) this.#watch.tick(this.#ownership);
      }
      await this.#flush();
    } catch (error) {
      // The way on is to skip what cannot be read, which must not skip what came before it.
      if (error instanceof PipelineError && error.reason === 'UnreadableInput') await this.#flush();
      throw error;
    } finally {
      this.#watch.close();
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
      case 'diverged':
        await this.#flush();
        if (!this.#fenced) await this.#ownership.recordDivergence(event, event.cursor);
        await this.#adopt();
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
    const { monitor, targets, format, retrier } = this.#context;
    if (format.prepare) await retrier.run('fetching a schema', async () => format.prepare?.(batch));
    const open = this.#intake;
    if (open && hasRows(open) && open.contents.plan.shape !== format.shape)
      await this.#checkpointNow();
    const intake = await this.#currentIntake();
    if (!intake) return;
    intake.add(batch);
    monitor.read(batch.count, intake.size);
    const mustStop = !targets.deadLetters && intake.open.rejects.rows > 0;
    if (hasRows(intake)) await this.#relay?.offer(intake);
    if (mustStop || this.#schedule.isFull(intake)) await this.#checkpointNow();
    else if (this.#schedule.isTrialDue(intake)) await this.#flush();
  }

  async #checkpointNow(): Promise<void> {
    await this.#context.monitor.paused(this.#settle());
    await this.#startCheckpoint();
  }

  async #currentIntake(): Promise<AnyIntake | undefined> {
    return this.#fenced
      ? undefined
      : (this.#intake ??= await openIntake(this.#context, this.#planner));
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
    if (this.#relay && hasRows(intake)) this.#relay.finish(intake);
    else intake.cut();
    this.#intake = undefined;
    this.#context.monitor.read(0, 0);
    this.#schedule.started(performance.now());
    this.#running = this.#commit(intake)
      .catch((error: unknown) => ({ error }))
      .finally(() => {
        this.#schedule.ended(performance.now());
        this.#watch.postpone();
        this.#finished = true;
      });
  }

  async #commit(intake: AnyIntake): Promise<Result> {
    const { monitor, source, log } = this.#context;
    const started = performance.now();
    const checkpoint = new Checkpoint(this.#context, this.#ownership, intake);
    const result = await completeCheckpoint(this.#context, checkpoint).finally(() =>
      intake.discard(),
    );
    const ms = Math.round(performance.now() - started);
    if (result === 'fenced') {
      monitor.checkpointFenced(ms);
      log.warn(
        { checkpoint: checkpoint.id },
        'another writer moved on, or a table changed; discarding this checkpoint',
      );
      return 'fenced';
    }
    this.#ownership.advance(result.rows);
    const outcomes = monitor.checkpointCommitted(result, ms);
    log.info({ checkpoint: checkpoint.id, ms, ...outcomes }, 'checkpoint committed');
    await source.acknowledge(this.#ownership.positions);
    if (intake.size >= TRIM_BYTES) await trimMemory();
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
    this.#relay?.cancel();
    await this.#intake?.discard();
    this.#relay?.reset();
    this.#intake = undefined;
  }
}
