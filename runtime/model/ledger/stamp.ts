/** What a sink that is no table remembers of the ledger, so that a lost ledger is noticed. */
import { z } from 'zod';
import { ledgerBehind } from '../../commit/open-ledger.ts';

export const stamp = z.object({ ledger: z.string(), replay: z.string().optional() });

export type Stamp = z.output<typeof stamp>;

/** @throws LedgerMismatch if another ledger wrote there, unless a new replay has said where to go on from */
export function checkStamp(found: Stamp, current: Stamp, place: string): void {
  const isReplayed = current.replay !== undefined && current.replay !== found.replay;
  if (found.ledger !== current.ledger && !isReplayed)
    throw ledgerBehind('the ledger is a new one', place);
}
