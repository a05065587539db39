import { SpecError } from '../../../../crds/problems.ts';
import { PipelineError } from '../../../model/errors.ts';
import { type Findings, joinFindings, noFindings, notChecked } from '../../../tools/audit/accounts.ts';
import { describeSink } from '../../destinations.ts';
import type { Inspection } from '../../../tools/inspection.ts';
import { unlessRefused } from '../../../sinks/audit/refusals.ts';

/**
 * Holds the Kafka and ClickHouse sinks to the ledger. An audit often runs where it has no way to
 * them, or no Secret for them, and the tables' findings must not be lost to that.
 */
export async function checkLiveSinks(inspection: Inspection): Promise<Findings> {
  const all: Findings[] = [];
  for (const [index, sink] of inspection.pipeline.spec.sinks.entries()) {
    const place = describeSink(inspection, sink);
    const findings = checkSink(inspection, index, place).catch((error: unknown) => {
      const isDown = error instanceof PipelineError && error.reason === 'SinkUnavailable';
      if (!isDown && !(error instanceof SpecError)) throw error;
      const why =
        error instanceof SpecError
          ? error.problems.map(({ message }) => message).join('; ')
          : error.message;
      return {
        ...noFindings(),
        unchecked: [notChecked(place, `the audit cannot reach it: ${why}`)],
      };
    });
    all.push(await unlessRefused(place, findings));
  }
  return joinFindings(all);
}

async function checkSink(inspection: Inspection, index: number, place: string): Promise<Findings> {
  const { name = '', kafka, clickhouse } = inspection.pipeline.spec.sinks[index] ?? {};
  if (kafka) {
    const { checkTopic } = await import('../../../sinks/kafka/audit/topic.ts');
    return checkTopic(inspection, index, { ...kafka, name }, place);
  }
  if (!clickhouse) return noFindings();
  const { checkClickHouse } = await import('../../../sinks/clickhouse/audit.ts');
  return checkClickHouse(inspection, index, { ...clickhouse, name }, place);
}
