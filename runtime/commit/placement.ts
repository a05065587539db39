/** Sets positions without reading: for a replay, and for a pipeline that starts from `latest` or a group. */
import type { Logger } from 'pino';
import type { StreamingPipeline } from '../../crds/streaming-pipeline.ts';
import { PipelineError } from '../model/errors.ts';
import { describeLoss, type Loss } from '../model/ledger/losses.ts';
import { type LedgerRow, placement } from '../model/ledger/rows.ts';
import { type LedgerState, pastReading } from '../model/ledger/state.ts';
import {
  type Cursor,
  partitionKey,
  type Source,
  type StartPoint,
  type TopicPartition,
} from '../model/source.ts';
import type { Sink } from '../sinks/sink.ts';
import { findLostKeys } from '../transform/deduplication/keys.ts';
import type { Engine } from '../transform/engine/engine.ts';
import { followCheckpointId, type Ledger, newCheckpointId } from './ledger.ts';
import { isFreshReplay } from './open-ledger.ts';
import { progressOf, recover, refreshAll } from './recovery.ts';
import { readLosses } from './stop-at-damage.ts';

type Replay = NonNullable<StreamingPipeline['spec']['source']['replay']>;
type Destination = [TopicPartition, StartPoint];

export interface StartParts {
  source: Source;
  /** Where a partition with no position begins: 'earliest', 'latest' or a time. */
  startFrom: string;
}

export interface PlacementParts extends StartParts {
  pipeline: StreamingPipeline;
  ledger: Ledger;
  sinks: Sink[];
  engine: Engine;
  log: Logger;
}

const FIRST_EPOCH_MS = Date.UTC(2025, 0);

function startPoint(text: string): StartPoint {
  return text === 'earliest' || text === 'latest' ? text : { time: new Date(text) };
}

/** "Latest" was pinned for the partitions of the first start; later ones are read whole. */
export function firstCursor(
  { source, startFrom }: StartParts,
  partition: TopicPartition,
): Promise<Cursor> {
  return source.locate(partition, startFrom === 'latest' ? 'earliest' : startPoint(startFrom));
}

/** Applies the spec's replay, once for all processes and all time. It accepts whatever is lost. */
export async function applyReplay(parts: PlacementParts): Promise<void> {
  const { pipeline, ledger, sinks, source, log } = parts;
  const { replay } = pipeline.spec.source;
  if (!replay) return;
  for (;;) {
    await refreshAll(sinks);
    const state = await ledger.refresh();
    if (state.hasReplayed(replay.id) || !isFreshReplay(pipeline, progressOf(sinks))) return;
    const destinations = replayDestinations(replay, await source.partitions());
    const losses = await findLosses(parts, state);
    for (const partition of state.partitions())
      followCheckpointId(state.position(partition)?.checkpoint ?? 0);
    const checkpoint = newCheckpointId();
    const moved = await place(parts, state, checkpoint, destinations);
    if (replay.replaceRows) await checkReplaceable(sinks, state, moved);
    const holdsAll = losses.length > 0 || moved.length === 0;
    const moves = [...moved, ...(holdsAll ? holdOthers(state, moved, checkpoint) : [])];
    if (!(await ledger.record({ checkpoint, moves, replay: replay.id, losses }))) continue;
    for (const loss of losses) {
      const { place: where, offsets } = loss;
      log.warn(
        { place: where, offsets },
        `the replay accepts a loss: ${where}: ${describeLoss(loss)}`,
      );
    }
    log.info({ replay: replay.id, partitions: moved.length }, 'moved to the offsets of the replay');
  }
}

/** @throws InvalidSpec */
async function checkReplaceable(
  sinks: Sink[],
  state: LedgerState,
  moved: LedgerRow[],
): Promise<void> {
  const reused = moved.find(({ to }) => to.offset < (to.reusedBelow ?? 0));
  if (reused) {
    const why = `offsets below ${reused.to.reusedBelow ?? 0} have stood for other records too, before the topic was replaced or its log was cut`;
    throw new PipelineError(
      'InvalidSpec',
      `source.replay.replaceRows cannot apply to ${partitionKey(reused)}: ${why}`,
    );
  }
  const rewound = moved.flatMap(({ topic, partition, to }) =>
    to.reread ? { topic, partition, offset: to.offset } : [],
  );
  for (const sink of rewound.length > 0 ? sinks : []) await sink.checkReplaceable?.(rewound, state);
}

/** It first publishes all that can be. */
async function findLosses(parts: PlacementParts, state: LedgerState): Promise<Loss[]> {
  const { ledger, engine, pipeline } = parts;
  const damage = await recover(parts, state);
  if (pipeline.spec.transform.deduplicate) damage.push(...(await findLostKeys(parts)));
  return readLosses(engine, ledger.table, damage);
}

/** Rows that leave partitions in place, but fence their owners and supersede their last checkpoints. */
function holdOthers(state: LedgerState, moved: LedgerRow[], checkpoint: number): LedgerRow[] {
  const keys = new Set(moved.map(partitionKey));
  return state.partitions().flatMap((partition) => {
    const from = state.position(partition);
    if (!from || keys.has(partitionKey(partition))) return [];
    return placement({ ...partition, from, to: { ...from, checkpoint } });
  });
}

/** Fixed at the first start: "latest" moves on, and a group's offsets expire. */
export async function pinStart(parts: PlacementParts): Promise<void> {
  const { ledger, source, sinks, startFrom, pipeline } = parts;
  const group = source.leftBy && pipeline.spec.source.kafka.takeOverFrom;
  if (startFrom !== 'latest' && group === undefined) return;
  for (;;) {
    const state = await ledger.refresh();
    if (state.startPinned) return;
    const partitions = await source.partitions();
    // Progress that only a target shows means a lost ledger, which a new start must not hide.
    const isBegun = (partition: TopicPartition): boolean =>
      state.position(partition) !== undefined ||
      progressOf(sinks).some((each) => each.mark(partition));
    if (partitions.some(isBegun)) return;
    const checkpoint = newCheckpointId();
    const offsets = group === undefined ? [] : await offsetsLeft(parts, group, partitions);
    const destinations = partitions.map((partition, index): Destination => {
      const offset = offsets[index];
      return [partition, offset === undefined ? startPoint(startFrom) : { offset }];
    });
    const moves = await place(parts, state, checkpoint, destinations);
    await ledger.record({ checkpoint, moves, pinsStart: true });
  }
}

/** A misspelt group has no offsets, and would have everything read again. */
async function offsetsLeft(
  { source }: PlacementParts,
  group: string,
  partitions: TopicPartition[],
): Promise<(number | undefined)[]> {
  if (partitions.length === 0)
    throw new PipelineError('SourceUnavailable', 'takeOverFrom waits for a topic to exist');
  const offsets = (await source.leftBy?.(group, partitions)) ?? [];
  if (offsets.some((offset) => offset !== undefined)) return offsets;
  const message = `source.kafka.takeOverFrom: the group "${group}" has no offsets for these topics`;
  throw new PipelineError('InvalidSpec', message);
}

function replayDestinations(replay: Replay, partitions: TopicPartition[]): Destination[] {
  // Applied to nothing, it would be used up.
  if (partitions.length === 0) {
    throw new PipelineError('SourceUnavailable', 'source.replay waits for a topic to exist');
  }
  const offsets = new Map(replay.offsets?.map((each) => [partitionKey(each), each.offset]));
  const known = new Set(partitions.map(partitionKey));
  const unknown = [...offsets.keys()].find((key) => !known.has(key));
  if (unknown !== undefined) {
    const message = `source.replay names ${unknown}, which is not a partition of the source`;
    throw new PipelineError('InvalidSpec', message);
  }
  return partitions.flatMap((partition): Destination[] => {
    const offset = offsets.get(partitionKey(partition));
    if (offset !== undefined) return [[partition, { offset }]];
    return replay.from === undefined ? [] : [[partition, startPoint(replay.from)]];
  });
}

async function place(
  { source, sinks, pipeline }: PlacementParts,
  state: LedgerState,
  checkpoint: number,
  destinations: Destination[],
): Promise<LedgerRow[]> {
  // Only a replay may pass what the targets hold; without one, that is a ledger gone missing.
  const isReplay = isFreshReplay(pipeline, progressOf(sinks));
  const passed = isReplay ? progressOf(sinks) : [];
  // No list of dynamic tables outlives their ledger, so the clock gives an epoch above all of theirs.
  const isBlind = isReplay && pipeline.spec.sinks.some(({ iceberg }) => iceberg?.dynamic);
  const floor = isBlind ? Math.floor((Date.now() - FIRST_EPOCH_MS) / 1000) : 0;
  const rows: LedgerRow[] = [];
  for (const [partition, point] of destinations) {
    const from = state.position(partition);
    const marks = [from, ...passed.map((each) => each.mark(partition))];
    const epoch = Math.max(from ? 0 : floor, ...marks.map((mark) => (mark?.epoch ?? -1) + 1));
    const cursor = await source.locate(partition, point);
    rows.push(
      placement({
        ...partition,
        from,
        to: {
          ...cursor,
          epoch,
          checkpoint,
          indexFrom: from ? from.indexFrom : checkpoint,
          sinks: from?.sinks,
          ...(from && pastReading(from, cursor, pipeline.spec.source.replay?.replaceRows ?? false)),
        },
      }),
    );
  }
  return rows;
}
