import { hasCode } from '../../../iceberg/errors.ts';
import { PipelineError } from '../../model/errors.ts';
import { type Finding, type Findings, noFindings, notChecked } from '../../tools/audit/accounts.ts';

/**
 * Says that the audit may not read a place, or else throws the error again: an outage passes, and a
 * later audit can check what this one could not.
 */
export function refusalOf(place: string, error: unknown): Finding {
  const isRefusal =
    hasCode(error, 'Forbidden') ||
    (error instanceof PipelineError && ['SourceRefused', 'SinkRefused'].includes(error.reason));
  if (!isRefusal) throw error;
  return notChecked(place, `the audit may not read it: ${error.message}`);
}

export async function unlessRefused(place: string, check: Promise<Findings>): Promise<Findings> {
  try {
    return await check;
  } catch (error) {
    return { ...noFindings(), unchecked: [refusalOf(place, error)] };
  }
}
