import type { Logger } from 'pino';
import type { PipelineSpec } from '../../crds/streaming-pipeline.ts';
import type { Monitor } from '../health/monitor.ts';
import type { Retrier } from '../health/retrier.ts';
import { PipelineError } from '../model/errors.ts';
import { DIVERGED, throwIfDamaged } from '../model/ledger/losses.ts';
import { type LedgerRow, noOutcomes, placement } from '../model/ledger/rows.ts';
import {
  type Move,
  type OwnedPartition,
  pastReading,
  type Position,
  type PublishedPosition,
  readTo,
} from '../model/ledger/state.ts';
import {
  continuityOf,
  type Cursor,
  partitionKey,
  type PartitionOffset,
  type ReadRange,
  type TopicPartition,
} from '../model/source.ts';
import type { Sink } from '../sinks/sink.ts';
import { followCheckpointId, type Ledger, newCheckpointId } from './ledger.ts';
import type { OffsetIndex } from './offset-index.ts';
import { checkNotAhead } from './open-ledger.ts';
import { firstCursor, type StartParts } from './placement.ts';
import { findUnpublished, progressOf, recover, refreshAll } from './recovery.ts';
import { checkNotSuperseded } from './stop-at-damage.ts';

/** Its position is what this process last knew the ledger to hold. */
interface Owned extends OwnedPartition {
  /** Where the next checkpoint's range begins. */
  cursor: Cursor;
}

export interface OwnershipParts extends StartParts {
  spec: PipelineSpec;
  ledger: Ledger;
  sinks: Sink[];
  index: OffsetIndex | undefined;
  /** The parts that keep something of each partition. */
  followers: { adopt(partitions: OwnedPartition[]): Promise<void> | void }[];
  retrier: Retrier;
  monitor: Monitor;
  log: Logger;
}

/** This process's partitions, and the positions that its next commit must find in the ledger. */
export class Ownership {
  readonly #parts: OwnershipParts;
  readonly #replayAtStart: string | undefined;
  readonly #index: OffsetIndex | undefined;
  #owned = new Map<string, Owned>();

  constructor(parts: OwnershipParts) {
    this.#index = parts.index;
    this.#parts = parts;
    this.#replayAtStart = parts.ledger.state.lastReplay;
  }

  get positions(): PartitionOffset[] {
    return [...this.#owned.values()].map(({ topic, partition, cursor }) => {
      return { topic, partition, offset: cursor.offset };
    });
  }

  get published(): PublishedPosition[] {
    return [...this.#owned.values()].flatMap(({ topic, partition, position }) =>
      position ? { ...position, topic, partition } : [],
    );
  }

  /** Publishes each partition's last checkpoint, then reads on from where the ledger says. */
  async adopt(partitions: TopicPartition[]): Promise<void> {
    const { ledger, sinks, followers, source, monitor } = this.#parts;
    await refreshAll(sinks.filter((sink) => 'progress' in sink));
    const state = await ledger.refresh();
    checkNotSuperseded(state, this.#replayAtStart);
    for (const partition of partitions) this.#checkPosition(partition, state.position(partition));
    throwIfDamaged(await recover(this.#parts, state, partitions));

    const owned = new Map<string, Owned>();
    for (const { topic, partition } of partitions) {
      const position = state.position({ topic, partition });
      const cursor = position ?? (await firstCursor(this.#parts, { topic, partition }));
      await source.seek({ topic, partition }, cursor);
      owned.set(partitionKey({ topic, partition }), { topic, partition, position, cursor });
      followCheckpointId(position?.checkpoint ?? 0);
    }
    const adopted = [...owned.values()].map(
      ({ topic, partition, position, cursor: { offset, sourceId } }) => ({
        ...{ topic, partition, position, epoch: position?.epoch ?? 0, offset, sourceId },
        sinks: position?.sinks,
        findDivergence: async (cursor: Cursor) =>
          source.findDivergence?.({ topic, partition }, cursor),
      }),
    );
    for (const sink of sinks) await sink.adopt(adopted, ledger.stamp);
    for (const follower of followers) await follower.adopt(adopted);
    if (state.watermark && (await findUnpublished(this.#parts, state)).length === 0) {
      monitor.published(state.watermark);
    }
    this.#owned = owned;
  }

  release(): void {
    this.#owned.clear();
  }

  /** The step from a partition's known position to the end of a range that was read from there. */
  move(range: ReadRange, checkpoint: number): Move {
    const { topic, partition, position: from, cursor } = this.#find(range);
    if (cursor.offset !== range.from) {
      throw new RangeError(
        `${partitionKey(range)} was read from ${range.from}, not ${cursor.offset}`,
      );
    }
    const to = {
      ...{ epoch: from?.epoch ?? 0, offset: range.to, checkpoint },
      ...{
        sourceId: cursor.sourceId,
        ...continuityOf(range),
      },
      ...{ eventTime: from?.eventTime, priorEventTime: from?.eventTime },
      ...{ keysFrom: from?.keysFrom, divergences: from?.divergences, origin: from?.origin },
      indexFrom: this.#index && (this.#index.firstMissing(range) ?? checkpoint),
      sinks: from?.sinks,
      ...(from && pastReading(from, { ...cursor, offset: range.to })),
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
  async recordLoss(range: ReadRange): Promise<'recorded' | 'fenced'> {
    const { ledger, retrier, monitor, log } = this.#parts;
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
    log.warn(`${describeLoss(range, row.to) ?? ''}; going on, as the spec allows`);
    return 'recorded';
  }

  /**
   * Records that the log was cut back to the cursor, and opens an epoch there: the offsets after it
   * now hold other records. The partitions must then be adopted again.
   * @throws OffsetsLost once it is recorded, unless the spec allows loss
   */
  async recordDivergence({ topic, partition }: TopicPartition, cursor: Cursor): Promise<void> {
    const { ledger, retrier, monitor, log } = this.#parts;
    const from = this.#find({ topic, partition }).position;
    if (!from) return;
    const checkpoint = newCheckpointId();
    const offset = Math.min(cursor.offset, from.offset);
    const isCut = offset < from.offset;
    const to: Position = {
      ...{ ...from, offset, checkpoint, ...continuityOf(cursor) },
      ...(isCut && { epoch: from.epoch + 1, divergences: (from.divergences ?? 0) + 1 }),
      ...(isCut && { lostFrom: undefined, divergedFrom: from.offset }),
      ...(isCut && {
        reread: undefined,
        reusedBelow: Math.max(from.reusedBelow ?? 0, readTo(from)),
      }),
    };
    const entry = { checkpoint, moves: [placement({ topic, partition, from, to })] };
    const isRecorded = await retrier.run('recording a divergence', () => ledger.record(entry));
    if (!isRecorded || !isCut) return;
    monitor.diverged();
    this.#checkLoss({ topic, partition }, to);
    log.warn(`${describeLoss({ topic, partition }, to) ?? ''}; going on, as the spec allows`);
  }

  #find(partition: TopicPartition): Owned {
    const owned = this.#owned.get(partitionKey(partition));
    if (!owned) throw new RangeError(`${partitionKey(partition)} is not assigned to this process`);
    return owned;
  }

  #checkPosition(partition: TopicPartition, position: Position | undefined): void {
    checkNotAhead(progressOf(this.#parts.sinks), partition, position);
    if (position) this.#checkLoss(partition, position);
  }

  #checkLoss(partition: TopicPartition, position: Position): void {
    const { onOffsetsLost } = this.#parts.spec.source.kafka;
    const loss = describeLoss(partition, position);
    if (loss === undefined || onOffsetsLost === 'Continue') return;
    const remedy = 'The ledger records it. To go on, set source.kafka.onOffsetsLost to Continue';
    throw new PipelineError('OffsetsLost', `${loss}. ${remedy}`);
  }
}

function describeLoss(
  { topic, partition }: TopicPartition,
  { lostFrom, divergedFrom, offset }: Position,
): string | undefined {
  const offsets = (from: number, to: number): string =>
    `offsets ${from}-${to - 1} of ${topic} partition ${partition}`;
  if (lostFrom !== undefined)
    return `${offsets(lostFrom, offset)} were deleted before they were read`;
  if (divergedFrom === undefined) return undefined;
  return `${offsets(offset, divergedFrom)} ${DIVERGED}`;
}
