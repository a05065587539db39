/** The messages that a Kafka sink makes of its rows. */
import type { DuckDBDataChunk, DuckDBMaterializedResult } from '@duckdb/node-api';
import bindings from '@duckdb/node-bindings';
import type { KafkaSinkSpec } from '../../../crds/pipeline-sinks.ts';
import { hasEnvelope } from '../../../crds/pipeline-source.ts';
import type { PipelineSpec } from '../../../crds/streaming-pipeline.ts';
import type { Message } from '../../kafka/batch-writer.ts';
import { OP_NAMES } from '../../model/rows.ts';
import { bytesOf, copyOf } from '../../model/span.ts';
import { forEachString } from '../../transform/engine/string-vector.ts';
import { OP_HEADER } from '../../transform/sql/message.ts';

type Headers = {
  items: { entries: { key: string; value: { bytes: Uint8Array } | null } }[];
} | null;

/** The columns of the sink's query. */
const [SLOT, OFFSET, OP, KEY, HEADERS, VALUE] = [0, 1, 2, 4, 5, 6];
const OP_NAME = Buffer.from(OP_HEADER);

/** Whether each message gets a header that names its operation. */
export function namesOps({ source }: PipelineSpec, { value }: KafkaSinkSpec): boolean {
  return value === 'json' && hasEnvelope(source);
}

/** By slot. */
export function messagesOf(
  result: DuckDBMaterializedResult,
  namesOp: boolean,
): Map<number, Message[]> {
  const bySlot = new Map<number, Message[]>();
  for (let at = 0; at < result.chunkCount; at++) {
    const chunk = result.getChunk(at);
    const [slots, offsets, ops, headers] = [SLOT, OFFSET, OP, HEADERS].map((column) =>
      chunk.getColumnValues(column),
    );
    const [keys, values] = [blobsOf(chunk, KEY), blobsOf(chunk, VALUE)];
    for (const [row, value] of values.entries()) {
      const own = headersOf(headers?.[row] as Headers);
      if (namesOp) own.push([OP_NAME, Buffer.from(OP_NAMES[Number(ops?.[row])] ?? '')]);
      const slot = Number(slots?.[row]);
      const messages = bySlot.get(slot) ?? [];
      if (messages.length === 0) bySlot.set(slot, messages);
      messages.push({
        offset: Number(offsets?.[row]),
        key: keys[row] ?? null,
        value,
        headers: own,
      });
    }
    // Its memory would otherwise wait for the garbage collector.
    chunk.reset();
  }
  return bySlot;
}

function blobsOf({ chunk, rowCount }: DuckDBDataChunk, column: number): (Buffer | null)[] {
  const blobs = Array<Buffer | null>(rowCount).fill(null);
  forEachString(
    bindings.data_chunk_get_vector(chunk, column),
    rowCount,
    (row, bytes, start, end) => {
      blobs[row] = bytesOf(copyOf({ bytes, start, end }));
    },
  );
  return blobs;
}

function headersOf(headers: Headers): Message['headers'] {
  return (headers?.items ?? []).map(({ entries: { key, value } }) => [
    Buffer.from(key),
    value && Buffer.from(value.bytes),
  ]);
}
