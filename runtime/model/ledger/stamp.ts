/** What a sink that is no table remembers of the ledger, so that a lost ledger is noticed. */
import { z } from 'zod';
import { PipelineError } from '../errors.ts';

export const stamp = z.object({ ledger: z.string(), replay: z.string().optional() });

export type Stamp = z.output<typeof stamp>;

export function ledgerBehind(finding: string, place: string): PipelineError {
  return new PipelineError(
    'LedgerMismatch',
    `${finding}, yet ${place} holds rows from this pipeline, which would land twice. ` +
      'Restore the ledger, or say where to go on from with a new source.replay',
  );
}

/** @throws LedgerMismatch if another ledger wrote there, unless a new replay has said where to go on from */
export function checkStamp(found: Stamp, current: Stamp, place: string): void {
  const isReplayed = current.replay !== undefined && current.replay !== found.replay;
  if (found.ledger !== current.ledger && !isReplayed)
    throw ledgerBehind('the ledger is a new one', place);
}
