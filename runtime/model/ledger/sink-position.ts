/** What a partition's position remembers of each Kafka and ClickHouse sink. */
import { z } from 'zod';

/**
 * A point in the life of a transactional id. The messages that it committed in earlier producer
 * epochs, or in this one up to `time`, are those of the source's offsets before `offset`.
 */
export const producerMark = z.object({
  producerId: z.string(),
  producerEpoch: z.int(),
  time: z.int(),
  offset: z.int(),
  /** How many those messages are, as far as the position in the group was kept. */
  sent: z.int(),
});

export const targetIdentity = z.object({
  /** A digest of what the spec calls it: its servers and its name. */
  address: z.string(),
  /** A topic's id or a table's UUID, if the server gives one. */
  id: z.string().optional(),
  /** Which of the ClickHouse servers at that address answered. */
  server: z.string().optional(),
  seenAt: z.int(),
});

export const sinkPosition = targetIdentity.extend({
  /** The partition's epoch, and the latest replay's id, when the target was last written to. */
  epoch: z.int(),
  replay: z.string().optional(),
  /** The sink's rows have gone to this target from here on. */
  since: z.object({ epoch: z.int(), offset: z.int() }),
  mark: producerMark.optional(),
});

export type ProducerMark = z.output<typeof producerMark>;
export type TargetIdentity = z.output<typeof targetIdentity>;
export type SinkPosition = z.output<typeof sinkPosition>;
export type SinkPositions = Record<string, SinkPosition>;

export function positionOf(all: SinkPositions | undefined, sink: string): SinkPosition | undefined {
  return all && Object.hasOwn(all, sink) ? all[sink] : undefined;
}
