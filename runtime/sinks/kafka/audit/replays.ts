import type { OffsetRange } from '../../../model/ledger/offset-ranges.ts';
import { LEDGER_ROWS } from '../../../model/ledger/rows.ts';
import { partitionKey } from '../../../model/source.ts';
import { type Inspection, rowsOf } from '../../audit/ledger-view.ts';

/** Gives a test of whether a replay has read some offsets again, in a later epoch. */
export async function findReplayed(
  inspection: Inspection,
): Promise<(range: OffsetRange) => boolean> {
  const epochs = await rowsOf<OffsetRange & { opener: number }>(
    inspection,
    `SELECT topic, "partition", epoch, min(from_offset)::DOUBLE AS "from", max(to_offset)::DOUBLE AS "to",
       min(checkpoint_id)::DOUBLE AS opener FROM ${LEDGER_ROWS} WHERE epoch > 0 GROUP BY ALL`,
  );
  const replays = new Set(inspection.state.replays);
  const byPartition = new Map<string, OffsetRange[]>();
  for (const each of epochs.filter(({ opener }) => replays.has(opener)))
    byPartition.set(partitionKey(each), [...(byPartition.get(partitionKey(each)) ?? []), each]);
  return (range) =>
    (byPartition.get(partitionKey(range)) ?? []).some(
      ({ epoch, from, to }) => epoch > range.epoch && from <= range.from && range.to <= to,
    );
}
