import { messageOf } from '../../iceberg/errors.ts';
import { PipelineError } from '../model/errors.ts';
import type { RecordBatch, TopicPartition } from '../model/source.ts';
import { enterEpoch, readBatchHeader, type BatchHeader } from './batch-header.ts';
import { decompress } from './compression.ts';
import type { LogPosition } from './divergence.ts';
import { nameOf } from './failures.ts';
import type { AbortedTransaction } from './fetch-request.ts';
import { corrupt, RecordScanner, type Columns } from './record-scanner.ts';

/** A stretch of a partition's log, fetched from the position `from`. */
export interface LogSlice extends TopicPartition {
  from: LogPosition;
  records: Buffer;
  aborted: AbortedTransaction[];
}

/**
 * Decodes the committed records, reusing `columns` for each batch. Kafka's uncompressed batches
 * share their bytes, so they are merged; a compressed one is expanded only when it is reached.
 * @throws UnreadableInput after giving every record that comes before the fault
 */
export function* decodeSlice(slice: LogSlice, columns: Columns): Generator<RecordBatch> {
  const { topic, partition, records } = slice;
  let from = slice.from.offset;
  const reached = { ...slice.from };
  let bytes = records;
  columns.count = 0;

  function take(): RecordBatch {
    const { offset: to, leaderEpoch, leaderEpochStart } = reached;
    const batch = { topic, partition, from, to, leaderEpoch, leaderEpochStart, bytes, ...columns };
    from = to;
    columns.count = 0;
    return batch;
  }

  function moveTo(offset: number, { leaderEpoch }: BatchHeader): void {
    if (offset <= reached.offset) return;
    enterEpoch(reached, leaderEpoch);
    reached.offset = offset;
  }

  function* append(header: BatchHeader): Generator<RecordBatch> {
    if (columns.count > 0 && (header.codec !== 0 || bytes !== records)) yield take();
    const scanner = scannerFor(header, records);
    bytes = scanner.bytes;
    while (!scanner.fill(columns, reached.offset)) {
      // With the columns full already, nothing of this batch was scanned.
      if (scanner.reached > header.baseOffset) moveTo(scanner.reached, header);
      yield take();
    }
  }

  try {
    const transactions = new Transactions(slice.aborted);
    for (const header of wholeBatches(records)) {
      const isWanted = transactions.isCommittedData(header) && header.nextOffset > reached.offset;
      if (isWanted) yield* append(header);
      moveTo(header.nextOffset, header);
    }
    if (reached.offset === slice.from.offset) {
      throw corrupt('the broker sent nothing whole from there on');
    }
  } catch (cause) {
    const message = `The batch at offset ${reached.offset} of ${nameOf(slice)} ${messageOf(cause)}`;
    if (reached.offset > from) yield take();
    throw new PipelineError('UnreadableInput', message, { cause });
  }
  if (reached.offset > from) yield take();
}

function* wholeBatches(records: Buffer): Generator<BatchHeader> {
  let reached = 0;
  let header = readBatchHeader(records, 0);
  for (; header; header = readBatchHeader(records, header.end)) {
    // The checksum does not cover the base offset.
    if (header.baseOffset < reached) throw corrupt('offsets are out of order');
    reached = header.nextOffset;
    yield header;
  }
}

function scannerFor(header: BatchHeader, records: Buffer): RecordScanner {
  const { codec, recordsAt, end } = header;
  if (codec === 0) return new RecordScanner(header, records, recordsAt, end);
  const expanded = decompress(codec, records.subarray(recordsAt, end));
  return new RecordScanner(header, expanded, 0, expanded.length);
}

/** Follows which producers are inside an aborted transaction, as batches go by in order. */
class Transactions {
  /** The earliest is last. */
  readonly #upcoming: AbortedTransaction[];
  readonly #aborting = new Set<bigint>();

  constructor(aborted: AbortedTransaction[]) {
    this.#upcoming = aborted.toSorted((a, b) => b.firstOffset - a.firstOffset);
  }

  isCommittedData({ producerId, isControl, nextOffset, recordCount }: BatchHeader): boolean {
    const hasData = !isControl && recordCount > 0;
    if (producerId === undefined) return hasData;
    let next = this.#upcoming.at(-1);
    for (; next && next.firstOffset < nextOffset; next = this.#upcoming.at(-1)) {
      this.#aborting.add(next.producerId);
      this.#upcoming.pop();
    }
    if (isControl) this.#aborting.delete(producerId);
    return hasData && !this.#aborting.has(producerId);
  }
}
