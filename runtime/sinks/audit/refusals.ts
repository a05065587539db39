import type { SinkSpec } from '../../../crds/pipeline-sinks.ts';
import { SpecError } from '../../../crds/problems.ts';
import { hasCode } from '../../../iceberg/errors.ts';
import { PipelineError } from '../../model/errors.ts';
import {
  type Finding,
  type Findings,
  joinFindings,
  noFindings,
  notChecked,
} from '../../model/findings.ts';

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

/** An audit often runs where it has no way to a server, or no Secret for it. The tables' findings must not be lost to that. */
export async function auditEach<Spec extends { sink: SinkSpec }>(
  specs: Spec[],
  describe: (spec: Spec) => string,
  check: (spec: Spec, place: string) => Promise<Findings>,
): Promise<Findings> {
  const all: Findings[] = [];
  for (const spec of specs) {
    const place = describe(spec);
    const findings = check(spec, place).catch((error: unknown) => {
      if (!(error instanceof SpecError) && !(error instanceof PipelineError && error.retryable))
        throw error;
      const problems = error instanceof SpecError ? error.problems : [error];
      const why = `the audit cannot reach it: ${problems.map(({ message }) => message).join('; ')}`;
      return { ...noFindings(), unchecked: [notChecked(place, why)] };
    });
    all.push(await unlessRefused(place, findings));
  }
  return joinFindings(all);
}
