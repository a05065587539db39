import type { PipelineSpec } from '../../crds/streaming-pipeline.ts';
import { durationMs } from '../../crds/units.ts';
import { isRetryable } from '../model/errors.ts';
import type { Move, Position } from '../model/ledger/state.ts';
import { LETTERS_SOURCE_ID, partitionKey, type TopicPartition } from '../model/source.ts';
import type { Sink } from '../sinks/sink.ts';
import type { Ledger } from './ledger.ts';
import { firstCursor, type StartParts } from './placement.ts';
import { findUnpublished, refreshAll } from './recovery.ts';

const PARTITIONS_ASKED_AT_ONCE = 64;

interface WatermarkParts extends StartParts {
  spec: PipelineSpec;
  ledger: Ledger;
  sinks: Sink[];
}

interface PartitionTime extends TopicPartition {
  position: Position | undefined;
  /** Its latest event time that every sink has. */
  time: number;
  mayBeIdle: boolean;
}

/**
 * The event time before which the sinks are complete once this checkpoint is published; undefined
 * if that is not known. Whether a partition is idle is asked of the broker, so an owner that has
 * stalled holds the watermark back.
 */
export async function watermarkAfter(
  parts: WatermarkParts,
  moves: Move[],
): Promise<string | undefined> {
  const { eventTime } = parts.spec;
  // Dead letters say nothing of how far the topics have come.
  if (moves.some(({ to }) => to.sourceId === LETTERS_SOURCE_ID)) return undefined;
  // With the broker away the watermark holds; the records need not wait for it.
  if (!eventTime || parts.source.problem()) return undefined;
  try {
    const own = moves.reduce(
      (least, { to }) => Math.min(least, to.eventTime ?? -Infinity),
      Infinity,
    );
    const others = await timesBeside(parts, moves, durationMs(eventTime.idleTimeout));
    const least = await leastActive(
      parts,
      others.filter(({ time }) => time < own),
    );
    const watermark = new Date((least ?? own) - durationMs(eventTime.maxOutOfOrderness));
    return watermark.getTime() >= 0 ? watermark.toISOString() : undefined;
  } catch (error) {
    if (isRetryable(error)) return undefined;
    throw error;
  }
}

async function timesBeside(
  parts: WatermarkParts,
  moves: Move[],
  idleMs: number,
): Promise<PartitionTime[]> {
  const { source, ledger, sinks } = parts;
  const { state } = ledger;
  const moved = new Set(moves.map(partitionKey));
  const partitions = (await source.partitions()).filter((each) => !moved.has(partitionKey(each)));
  if (partitions.length > 0) await refreshAll(sinks.filter((sink) => 'commit' in sink));
  const pending = await findUnpublished(parts, state, partitions);
  const unpublished = new Set(pending.map(({ position }) => position.checkpoint));
  return partitions.map((partition) => {
    const position = state.position(partition);
    const isPending = position !== undefined && unpublished.has(position.checkpoint);
    return {
      ...partition,
      position,
      time: (isPending ? position.priorEventTime : position?.eventTime) ?? -Infinity,
      mayBeIdle: !isPending && Date.now() - (position?.readAt ?? 0) >= idleMs,
    };
  });
}

async function leastActive(
  parts: WatermarkParts,
  times: PartitionTime[],
): Promise<number | undefined> {
  const isIdle = async ({
    topic,
    partition,
    position,
    mayBeIdle,
  }: PartitionTime): Promise<boolean> => {
    if (!mayBeIdle) return false;
    const end = await parts.source.locate({ topic, partition }, 'latest');
    return (position ?? (await firstCursor(parts, { topic, partition }))).offset >= end.offset;
  };
  const waiting = times.toSorted((a, b) => (a.time === b.time ? 0 : a.time - b.time));
  while (waiting.length > 0) {
    const some = waiting.splice(0, PARTITIONS_ASKED_AT_ONCE);
    const idle = await Promise.all(some.map(isIdle));
    const active = some.find((_, index) => !idle[index]);
    if (active) return active.time;
  }
  return undefined;
}
