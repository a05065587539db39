import type { ProducerMark } from '../../model/ledger/sink-position.ts';
import { fetchCommitted } from './committed-batches.ts';
import type { Destination } from './destination.ts';

/** A process that died sent its last messages soon after its last checkpoint. Others may send much. */
const SEARCH_BYTES = 64 * 2 ** 20;
const CLOCK_SKEW_MS = 1000;

/** How many messages the topic is found to hold that were committed after the mark. */
export async function countSentAfter(
  destination: Destination,
  mark: ProducerMark,
  producerId: string,
): Promise<number> {
  const { partitions } = destination;
  let count = 0;
  for (const partition of partitions) {
    const log = destination.logOf(partition);
    const end = await log.stableEnd();
    let offset = await log.locate({ time: new Date(mark.time - CLOCK_SKEW_MS) });
    for (let left = SEARCH_BYTES / partitions.length; offset < end && left > 0;) {
      const { batches, next, bytes } = await fetchCommitted(destination, partition, offset);
      const later = batches.filter((batch) =>
        batch.producerId === mark.producerId
          ? (batch.producerEpoch - mark.producerEpoch || batch.time - mark.time) > 0
          : batch.producerId === producerId,
      );
      count += later.reduce((sum, { messages }) => sum + messages, 0);
      offset = next > offset ? next : end;
      left -= bytes;
    }
  }
  return count;
}
