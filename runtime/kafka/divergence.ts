/*
 * Kafka's check for log truncation (KIP-320). One leader writes each epoch, so a log that holds a
 * batch of the same epoch at the same offset holds the same records up to there.
 */
import type { Logger } from 'pino';
import type { Cursor } from '../model/source.ts';
import { nameOf } from './failures.ts';
import { pastTheEnd } from './identity.ts';
import type { PartitionLog } from './partition-log.ts';

export type LogPosition = Pick<Cursor, 'offset' | 'leaderEpoch' | 'leaderEpochStart'>;

/** Holds positions to a partition's log as it is now. */
export class DivergenceCheck {
  readonly #log: Logger;
  #warned = false;

  constructor(log: Logger) {
    this.#log = log;
  }

  /** Where the log last agrees with what was read before the position, if it has diverged. */
  async find(log: PartitionLog, position: LogPosition): Promise<Cursor | undefined> {
    const agreed = await this.#agreedOffset(log, position);
    return agreed === undefined ? undefined : divergenceAt(log, agreed, position);
  }

  /** @throws SourceChanged if the position is past the end, and no epoch can say why */
  async findOrCheckEnd(log: PartitionLog, position: LogPosition): Promise<Cursor | undefined> {
    const agreed = await this.#agreedOffset(log, position);
    if (agreed !== undefined) return divergenceAt(log, agreed, position);
    const end = await log.end();
    if (position.offset > end) throw pastTheEnd(log.partition, position.offset, end);
    return undefined;
  }

  /** The position's own offset if all agrees, and undefined if there is no telling. */
  async #agreedOffset(log: PartitionLog, position: LogPosition): Promise<number | undefined> {
    const { offset, leaderEpoch, leaderEpochStart = offset - 1 } = position;
    if (leaderEpoch === undefined) return undefined;
    const end = await log.epochEnd(leaderEpoch);
    if (!end) {
      this.#warnOnce(log);
      return undefined;
    }
    if (end.leaderEpoch >= leaderEpoch) return Math.min(end.endOffset, offset);
    // The log lacks the epoch, so it holds none of what was read in it.
    const agreed = Math.min(end.endOffset, leaderEpochStart);
    if (end.endOffset < offset) return agreed;
    // Nor does a replica that was copied after compaction emptied the epoch, but there no batch of
    // an earlier epoch lies in its place.
    // Asking for the end waits out a new leader's high watermark, which would hide that batch.
    const [start] = await Promise.all([log.start(), log.end()]);
    const batch = await log.batchFrom(Math.max(leaderEpochStart, start));
    return (batch?.leaderEpoch ?? leaderEpoch) < leaderEpoch ? agreed : offset;
  }

  #warnOnce({ partition }: PartitionLog): void {
    if (this.#warned) return;
    this.#warned = true;
    this.#log.warn(
      `The broker gives no leader epochs for ${nameOf(partition)}; ` +
        'records that an unclean leader election replaces may go unnoticed',
    );
  }
}

async function divergenceAt(
  log: PartitionLog,
  agreed: number,
  { offset }: LogPosition,
): Promise<Cursor | undefined> {
  if (agreed >= offset) return undefined;
  const cursor = await log.cursorAt(agreed);
  await log.checkIdentity();
  return cursor;
}
