import { publishPending, unpublishedCheckpoints } from './checkpoint/recovery.ts';
import type { Context } from './context.ts';
import { PipelineError } from './errors.ts';
import { followCheckpointId, newCheckpointId } from './ledger/ledger.ts';
import type { OffsetIndex } from './ledger/offset-index.ts';
import { checkNotAhead } from './ledger/open.ts';
import { firstCursor } from './ledger/placement.ts';
import { type LedgerRow, noOutcomes } from './ledger/rows.ts';
import type { LedgerState, Move, Position } from './ledger/state.ts';
import { type Cursor, partitionKey, type TopicPartition } from './source/source.ts';

interface Owned extends TopicPartition {
  /** What this process last knew the ledger to hold. */
  position: Position | undefined;
  /** Where the next checkpoint's range begins. */
  cursor: Cursor;
}

type OffsetRange = TopicPartition & { from: number; to: number; fingerprint?: string | undefined };

/** This process's partitions, and the positions that its next commit must find in the ledger. */
export class Ownership {
  readonly #context: Context;
  readonly #replayAtStart: string | undefined;
  readonly #index: OffsetIndex | undefined;
  #owned = new Map<string, Owned>();

  constructor(context: Context, index: OffsetIndex | undefined) {
    this.#index = index;
    this.#context = context;
    this.#replayAtStart = context.ledger.state.lastReplay;
  }

  get positions(): (TopicPartition & { offset: number })[] {
    return [...this.#owned.values()].map(({ topic, partition, cursor }) => {
      return { topic, partition, offset: cursor.offset };
    });
  }

  /** Publishes each partition's last checkpoint, then reads on from where the ledger says. */
  async adopt(partitions: TopicPartition[]): Promise<void> {
    const { ledger, targets, sinks, source, monitor } = this.#context;
    await targets.refresh();
    const state = await ledger.refresh();
    this.#checkReplay(state);
    for (const partition of partitions) this.#checkPosition(partition, state.position(partition));
    await publishPending(this.#context, state, partitions);

    const owned = new Map<string, Owned>();
    for (const { topic, partition } of partitions) {
      const position = state.position({ topic, partition });
      const cursor = position ?? (await firstCursor(this.#context, { topic, partition }));
      await source.seek({ topic, partition }, cursor);
      owned.set(partitionKey({ topic, partition }), { topic, partition, position, cursor });
      followCheckpointId(position?.checkpoint ?? 0);
    }
    const places = [...owned.values()];
    await sinks.adopt(
      places.map(({ topic, partition, position }) => ({
        topic,
        partition,
        epoch: position?.epoch ?? 0,
      })),
      ledger.stamp,
    );
    await this.#context.duplicates?.adopt(places);
    if (
      state.watermark &&
      (await unpublishedCheckpoints(this.#context, state, state.partitions())).size === 0
    ) {
      monitor.published(state.watermark);
    }
    this.#owned = owned;
    this.#index?.adopt(places);
  }

  release(): void {
    this.#owned.clear();
  }

  /** The step from a partition's known position to the end of a range that was read from there. */
  move(range: OffsetRange, checkpoint: number): Move {
    const { topic, partition, position: from, cursor } = this.#find(range);
    if (cursor.offset !== range.from) {
      throw new RangeError(
        `${partitionKey(range)} was read from ${range.from}, not ${cursor.offset}`,
      );
    }
    const to = {
      ...{ epoch: from?.epoch ?? 0, offset: range.to, checkpoint },
      ...{ sourceId: cursor.sourceId, fingerprint: range.fingerprint },
      ...{ eventTime: from?.eventTime, priorEventTime: from?.eventTime },
      ...{ keysFrom: from?.keysFrom, origin: from?.origin },
      indexFrom: this.#index && (this.#index.firstMissing(range) ?? checkpoint),
    };
    return { topic, partition, from, to };
  }

  /** Once a checkpoint is published. */
  advance(rows: LedgerRow[]): void {
    for (const row of rows) Object.assign(this.#find(row), { position: row.to, cursor: row.to });
    this.#index?.published(rows);
  }

  /**
   * Records offsets that retention removed unread.
   * @throws OffsetsLost once they are recorded, unless the spec allows loss
   */
  async recordLoss(range: OffsetRange): Promise<'recorded' | 'fenced'> {
    const { ledger, retrier, monitor, log } = this.#context;
    const owned = this.#find(range);
    if (!owned.position) {
      // Nothing of this partition was ever read, so it merely starts later.
      owned.cursor = { ...owned.cursor, offset: range.to };
      return 'recorded';
    }
    const checkpoint = newCheckpointId();
    const move = this.move(range, checkpoint);
    const row: LedgerRow = {
      ...move,
      to: { ...move.to, lostFrom: range.from },
      fromOffset: range.from,
      outcomes: { ...noOutcomes(), lost: range.to - range.from },
      sinkRows: [],
    };
    const entry = { checkpoint, moves: [row] };
    if (!(await retrier.run('recording lost offsets', () => ledger.record(entry)))) return 'fenced';
    this.advance([row]);
    monitor.count([row]);
    this.#checkLoss(range, row.to);
    log.warn(`${describeLoss(range, row.to)}; going on, as the spec allows`);
    return 'recorded';
  }

  #find(partition: TopicPartition): Owned {
    const owned = this.#owned.get(partitionKey(partition));
    if (!owned) throw new RangeError(`${partitionKey(partition)} is not assigned to this process`);
    return owned;
  }

  /** A replay usually comes with a new spec, which this process does not have. */
  #checkReplay({ lastReplay }: LedgerState): void {
    if (lastReplay === this.#replayAtStart) return;
    const message = `the replay "${lastReplay ?? ''}" was applied by a process with a newer spec`;
    throw new PipelineError('Superseded', message);
  }

  #checkPosition(partition: TopicPartition, position: Position | undefined): void {
    checkNotAhead(this.#context.targets.all, partition, position);
    if (position) this.#checkLoss(partition, position);
  }

  #checkLoss(partition: TopicPartition, position: Position): void {
    const { onOffsetsLost } = this.#context.pipeline.spec.source.kafka;
    if (position.lostFrom === undefined || onOffsetsLost === 'Continue') return;
    const remedy = 'The ledger records it. To go on, set source.kafka.onOffsetsLost to Continue';
    throw new PipelineError('OffsetsLost', `${describeLoss(partition, position)}. ${remedy}`);
  }
}

function describeLoss(
  { topic, partition }: TopicPartition,
  { lostFrom = 0, offset }: Position,
): string {
  return `offsets ${lostFrom}-${offset - 1} of ${topic} partition ${partition} were deleted before they were read`;
}
