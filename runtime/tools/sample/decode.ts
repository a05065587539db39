/** A sample's keys and values, as the pipeline's encoding reads them. */
import type { SourceOptions } from '../../config/options.ts';
import type { Encoding, RecordShape } from '../../formats/encoding.ts';
import { openFormat } from '../../formats/open.ts';
import { jsonOf } from '../../formats/transcoding.ts';
import { BadRecord } from '../../model/bad-record.ts';
import type { PartitionOffset, RecordBatch } from '../../model/source.ts';
import { bytesOf, type Span, spanAt } from '../../model/span.ts';

/** As JSON, if a schema made them that. What cannot be decoded stays as it is. */
export interface Sampled extends PartitionOffset {
  key: Buffer | undefined;
  /** Undefined for a tombstone. */
  value: Buffer | undefined;
  /** Why the value cannot be decoded. */
  fault?: string | undefined;
}

export interface Decoded {
  records: Sampled[];
  /** What their schemas say of them. */
  shape: RecordShape | undefined;
}

export async function decodeSample(
  options: SourceOptions,
  batches: RecordBatch[],
): Promise<Decoded> {
  const { encoding } = await openFormat(options);
  try {
    const records: Sampled[] = [];
    for (const batch of batches) {
      await encoding.prepare?.(batch);
      for (let index = 0; index < batch.count; index++)
        records.push(decodeRecord(encoding, batch, index));
    }
    return { records, shape: encoding.shape };
  } finally {
    await encoding.close?.();
  }
}

function decodeRecord(encoding: Encoding, batch: RecordBatch, index: number): Sampled {
  const { topic, partition, bytes, offsets } = batch;
  const [key] = decode(spanAt(bytes, batch.keys, index), (sent) =>
    encoding.readKey?.(batch, index, sent),
  );
  const [value, fault] = decode(spanAt(bytes, batch.values, index), (sent) =>
    jsonOf(encoding.readValue?.(batch, index, sent) ?? sent),
  );
  return { topic, partition, offset: offsets[index] ?? 0, key, value, fault };
}

function decode(
  span: Span | undefined,
  read: (span: Span) => Span | undefined,
): [bytes?: Buffer, fault?: string] {
  if (!span) return [];
  try {
    return [bytesOf(read(span) ?? span)];
  } catch (error) {
    if (!(error instanceof BadRecord)) throw error;
    return [bytesOf(span), error.message];
  }
}
