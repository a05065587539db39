/** A policy of Stop commits the records before the one that it stops at. */
import { messageOf } from '../../iceberg/errors.ts';
import { PipelineError, StopAtRecord } from '../model/errors.ts';
import type { PartitionOffset, Source } from '../model/source.ts';
import { boundedBy } from '../sources/bounded.ts';

/**
 * Ingests, and if that stops at a record, reads again up to it. A checkpoint is whole ranges, and
 * SQL finds most bad records only once their range is spooled.
 */
export async function ingestUntilStopped(
  source: Source,
  ingest: (source: Source) => Promise<void>,
): Promise<void> {
  let stop: StopAtRecord | undefined;
  for (;;) {
    try {
      await ingest(stop ? boundedBy(source, stop.ends) : source);
      break;
    } catch (error) {
      if (error instanceof StopAtRecord && (!stop || isEarlier(error, stop))) stop = error;
      else if (!stop) throw error;
      else {
        const message = `${stop.message}. The records before it are not committed: ${messageOf(error)}`;
        throw new PipelineError(stop.reason, message, { cause: error });
      }
    }
  }
  if (stop) throw stop;
}

/** So that each pass reads less than the one before. */
function isEarlier({ ends }: StopAtRecord, before: StopAtRecord): boolean {
  const total = (some: PartitionOffset[]): number =>
    some.reduce((sum, { offset }) => sum + offset, 0);
  return ends.length < before.ends.length || total(ends) < total(before.ends);
}
