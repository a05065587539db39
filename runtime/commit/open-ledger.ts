import { ledgerTable } from '../../crds/pipeline-tables.ts';
import type { StreamingPipeline } from '../../crds/streaming-pipeline.ts';
import { type Catalog, formatIdentifier, type Table } from '../../iceberg/catalog/catalog.ts';
import { ensureTable, findTable } from '../../iceberg/catalog/ensure.ts';
import { ledgerBehind } from '../model/ledger/stamp.ts';
import { isBefore, type Mark } from '../model/ledger/state.ts';
import { partitionKey, type TopicPartition } from '../model/source.ts';
import type { Progress } from '../sinks/sink.ts';

/**
 * Loads the ledger, or creates it for a new pipeline. The targets must have been loaded first:
 * then any progress that they show is older than this load of the ledger.
 */
export async function openLedgerTable(
  catalog: Catalog,
  pipeline: StreamingPipeline,
  targets: Progress[],
): Promise<Table> {
  const { identifier, definition } = ledgerTable(pipeline);
  const found = await findTable(catalog, identifier);
  if (found) return found;
  const written = targets.find(({ isEmpty }) => !isEmpty);
  if (written && !isFreshReplay(pipeline, targets)) {
    throw ledgerBehind(`the ledger ${formatIdentifier(identifier)} is missing`, written.place);
  }
  return ensureTable(catalog, identifier, definition);
}

/** A replay left in the spec from long ago must not start over because its ledger is gone. */
export function isFreshReplay({ spec }: StreamingPipeline, targets: Progress[]): boolean {
  const { replay } = spec.source;
  return replay !== undefined && targets.every((each) => each.replay !== replay.id);
}

/** The targets must have been loaded before the position was. */
export function checkNotAhead(
  targets: Progress[],
  partition: TopicPartition,
  position: Mark | undefined,
): void {
  const ahead = targets.find((each) => {
    const mark = each.mark(partition);
    return mark !== undefined && (!position || isBefore(position, mark));
  });
  if (ahead)
    throw ledgerBehind(`the ledger lacks progress on ${partitionKey(partition)}`, ahead.place);
}
