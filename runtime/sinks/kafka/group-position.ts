/** The position that a Kafka sink's transactions commit to a consumer group. */
import { z } from 'zod';
import { PipelineError } from '../../model/errors.ts';
import type { ProducerMark } from '../../model/ledger/sink-position.ts';
import { checkStamp, type Stamp, stamp } from '../../model/ledger/stamp.ts';
import { compareTargets } from '../identity.ts';
import type { AdoptedPartition } from '../sink.ts';
import type { Destination } from './destination.ts';

/** The committed offset's metadata. The first release wrote only the stamp and the epoch. */
const note = stamp.extend({
  epoch: z.int(),
  target: z.object({ address: z.string(), id: z.string().optional() }).optional(),
  sourceId: z.string().optional(),
  leaderEpoch: z.int().optional(),
  leaderEpochStart: z.int().optional(),
  sent: z.int().optional(),
});

export type Note = z.output<typeof note>;

export interface Resumption {
  destination: Destination;
  stamp: Stamp;
  place: AdoptedPartition;
  /** The last that is known to hold. */
  mark: ProducerMark | undefined;
  /** Whether it was committed before this process began to read the partition. */
  isInherited: boolean;
}

export interface Start {
  /** Every message before this offset of the source has been committed. */
  offset: number;
  sent: number;
  /** Whether the group has lost what was committed to it, so that more may have been sent. */
  isLost: boolean;
}

/** @throws LedgerMismatch, Superseded */
export async function resume(
  committed: { offset: number; metadata: string } | undefined,
  resumption: Resumption,
): Promise<Start> {
  const { place, mark, isInherited } = resumption;
  const known = { offset: Math.max(place.offset, mark?.offset ?? 0), sent: mark?.sent ?? 0 };
  const lost = { ...known, isLost: mark !== undefined };
  if (!committed) return lost;
  const found = parseNote(committed.metadata);
  // A person has set it.
  if (!found)
    return committed.offset < known.offset
      ? lost
      : { ...known, offset: committed.offset, isLost: false };
  if (!isCurrent(found, resumption)) return lost;
  const sent = found.sent ?? known.sent;
  if (sent < known.sent && committed.offset < known.offset) return lost;
  const offset = isInherited
    ? await stillInSource(committed.offset, found, place)
    : committed.offset;
  return { offset: Math.max(offset, place.offset), sent, isLost: false };
}

function parseNote(metadata: string): Note | undefined {
  if (!metadata.startsWith('{')) return undefined;
  try {
    return note.parse(JSON.parse(metadata));
  } catch {
    const message = "another application commits offsets in the Kafka sink's group";
    throw new PipelineError('SinkRefused', `${message}; give source.kafka.groupId another value`);
  }
}

/** One from before a replay is not, nor is one about another topic of the source's or the sink's name. */
function isCurrent(found: Note, { destination, stamp: current, place }: Resumption): boolean {
  checkStamp(found, current, `the topic ${destination.topic}`);
  if (found.ledger !== current.ledger) return false;
  if (found.epoch > place.epoch)
    throw new PipelineError('Superseded', 'a process with a newer replay has written to the topic');
  // An upgrade of the brokers adds the topic's id to the cluster's.
  const isSameSource = place.sourceId.startsWith(found.sourceId ?? '');
  const isSameTarget =
    !found.target || compareTargets(found.target, destination.guard.found) === 'same';
  return found.epoch === place.epoch && isSameSource && isSameTarget;
}

/** The source may have lost records that were sent ahead of their checkpoint, and have others there. */
async function stillInSource(
  offset: number,
  found: Note,
  place: AdoptedPartition,
): Promise<number> {
  const { leaderEpoch, leaderEpochStart = offset } = found;
  if (offset <= place.offset || leaderEpoch === undefined) return offset;
  const agreed = await place.findDivergence({
    offset,
    sourceId: place.sourceId,
    leaderEpoch,
    leaderEpochStart: Math.min(leaderEpochStart, offset),
  });
  return agreed?.offset ?? offset;
}
