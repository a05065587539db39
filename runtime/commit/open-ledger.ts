import { ledgerTable } from '../../crds/pipeline-tables.ts';
import type { StreamingPipeline } from '../../crds/streaming-pipeline.ts';
import { type Catalog, formatIdentifier, type Table } from '../../iceberg/catalog/catalog.ts';
import { ensureTable, findTable } from '../../iceberg/catalog/ensure.ts';
import { PipelineError } from '../model/errors.ts';
import { partitionKey, type TopicPartition } from '../model/source.ts';
import { isBefore, type Mark } from '../sinks/iceberg/receipts.ts';
import type { Target } from '../sinks/iceberg/target.ts';

/**
 * Loads the ledger, or creates it for a new pipeline. The targets must have been loaded first:
 * then any progress that they show is older than this look at the ledger.
 */
export async function openLedgerTable(
  catalog: Catalog,
  pipeline: StreamingPipeline,
  targets: Target[],
): Promise<Table> {
  const { identifier, definition } = ledgerTable(pipeline);
  const found = await findTable(catalog, identifier);
  if (found) return found;
  const written = targets.find(({ receipts }) => !receipts.isEmpty);
  if (written && !isFreshReplay(pipeline, targets)) {
    throw ledgerBehind(`the ledger ${formatIdentifier(identifier)} is missing`, written);
  }
  return ensureTable(catalog, identifier, definition);
}

/** A replay left in the spec from long ago must not start over because its ledger is gone. */
export function isFreshReplay({ spec }: StreamingPipeline, targets: Target[]): boolean {
  const { replay } = spec.source;
  return replay !== undefined && targets.every(({ receipts }) => receipts.replay !== replay.id);
}

/** The targets must have been loaded before the position was. */
export function checkNotAhead(
  targets: Target[],
  partition: TopicPartition,
  position: Mark | undefined,
): void {
  const ahead = targets.find(({ receipts }) => {
    const mark = receipts.mark(partition);
    return mark !== undefined && (!position || isBefore(position, mark));
  });
  if (ahead) throw ledgerBehind(`the ledger lacks progress on ${partitionKey(partition)}`, ahead);
}

export function ledgerBehind(finding: string, target: Target | string): PipelineError {
  return new PipelineError(
    'LedgerMismatch',
    `${finding}, yet ${target.toString()} holds rows from this pipeline, which would land twice. ` +
      'Restore the ledger, or say where to go on from with a new source.replay',
  );
}
