/** Reads a sink's topic as a read_committed consumer would, and counts each transaction's messages. */
import { setTimeout as sleep } from 'node:timers/promises';
import { BrokerError, ErrorCode, retryDelayMs } from '../../../kafka/failures.ts';
import { isRetryable } from '../../../model/errors.ts';
import { type CommittedBatch, fetchCommitted } from '../committed-batches.ts';
import type { Destination } from '../destination.ts';

/** For a transaction that is about to end. One whose process died stays open for a minute. */
const OPEN_TRANSACTION_MS = 5000;
const ATTEMPTS = 5;

/** By the times of sending, which of the sink's messages the scan may not have been shown. */
export interface Horizons {
  /** Messages up to this time may have been deleted from the start of a partition. */
  deletedUpTo: number;
  /** Messages from this time on may lie behind an open transaction. */
  hiddenFrom: number;
}

/** @param visit tells whether the batch is the sink's */
export async function scanTopic(
  destination: Destination,
  visit: (batch: CommittedBatch) => boolean,
): Promise<Horizons> {
  const horizons = { deletedUpTo: -Infinity, hiddenFrom: Infinity };
  for (const partition of destination.partitions) {
    const own = await scanPartition(destination, partition, visit);
    horizons.deletedUpTo = Math.max(horizons.deletedUpTo, own.deletedUpTo);
    horizons.hiddenFrom = Math.min(horizons.hiddenFrom, own.hiddenFrom);
  }
  return horizons;
}

async function scanPartition(
  destination: Destination,
  partition: number,
  visit: (batch: CommittedBatch) => boolean,
): Promise<Horizons> {
  const ask = <T>(request: () => Promise<T>): Promise<T> => followLeader(destination, request);
  const end = await ask(() => destination.logOf(partition).end());
  let [offset, movedAt] = [0, performance.now()];
  let [deletedUpTo, lastTime] = [-Infinity, -Infinity];
  while (offset < end) {
    const { batches, next } = await ask(() =>
      fetchCommitted(destination, partition, offset).catch(async (error: unknown) => {
        if (!(error instanceof BrokerError && error.code === ErrorCode.offsetOutOfRange))
          throw error;
        const start = await destination.logOf(partition).start();
        if (start <= offset) throw error;
        deletedUpTo = Infinity;
        return { batches: [], next: start };
      }),
    );
    for (const { time } of batches.filter(visit)) {
      if (deletedUpTo === Infinity) deletedUpTo = time;
      lastTime = time;
    }
    if (next > offset) [offset, movedAt] = [next, performance.now()];
    else if (performance.now() - movedAt > OPEN_TRANSACTION_MS)
      return { deletedUpTo, hiddenFrom: lastTime };
  }
  return { deletedUpTo, hiddenFrom: Infinity };
}

async function followLeader<T>(destination: Destination, request: () => Promise<T>): Promise<T> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await request();
    } catch (error) {
      if (!isRetryable(error) || attempt === ATTEMPTS) throw error;
    }
    await sleep(retryDelayMs(attempt));
    await destination.describe();
  }
}
