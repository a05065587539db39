/** Reads the first records of a source. */
import { PipelineError } from '../../model/errors.ts';
import type { RecordBatch, Source } from '../../model/source.ts';
import { bytesOf, spanAt } from '../../model/span.ts';

const MAX_SAMPLE_BYTES = 64 * 2 ** 20;
const SILENCE_MS = 30_000;

export async function sample(source: Source, count: number): Promise<Buffer[]> {
  const values: Buffer[] = [];
  let [bytes, heardAt] = [0, Date.now()];
  const isEnough = (): boolean => values.length >= count || bytes >= MAX_SAMPLE_BYTES;
  function take(batch: RecordBatch): void {
    for (let index = 0; index < batch.count && !isEnough(); index++) {
      const value = spanAt(batch.bytes, batch.values, index);
      if (!value) continue;
      values.push(Buffer.from(bytesOf(value)));
      bytes += value.end - value.start;
    }
  }

  await source.partitions();
  while (!isEnough()) {
    const event = await source.poll();
    if (event.kind === 'end') break;
    if (event.kind === 'records') for (const batch of event.batches) take(batch);
    for (const partition of event.kind === 'assigned' ? event.partitions : [])
      await source.seek(partition, await source.locate(partition, 'earliest'));
    const problem = source.problem();
    if (problem === undefined) heardAt = Date.now();
    else if (Date.now() - heardAt > SILENCE_MS)
      throw new PipelineError('SourceUnavailable', problem);
  }
  return values;
}
