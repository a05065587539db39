import { BadRecord } from '../model/bad-record.ts';
import type { BulkDecoder } from '../formats/decoder.ts';
import { newCheckpointId } from '../commit/ledger.ts';
import {
  type Continuity,
  continuityOf,
  partitionKey,
  type RecordBatch,
  type TopicPartition,
} from '../model/source.ts';
import { columnOf, layOut, type Layout } from '../spool/layout.ts';
import { internal } from '../transform/sql/metadata.ts';
import { EnvelopeColumns, type Run } from '../spool/record-columns.ts';
import { Segment } from './micro-batch.ts';

/** What has been read of one partition. Its place among the ranges is its slot in the spool. */
export interface Range extends TopicPartition, Continuity {
  slot: number;
  from: number;
  to: number;
  records: number;
  /** Records that could not be decoded. */
  rejected: number;
  /** When its last batch came, in milliseconds since 1970. */
  readAt: number;
}

/** What is kept of each record's value. */
export interface Contents {
  /** The columns that it fills. */
  readonly layouts: Layout[];
  /** Of any files of its own. */
  readonly size?: number;
  /**
   * False for a record that has nothing to keep, which then counts as filtered.
   * @throws BadRecord
   */
  add(batch: RecordBatch, index: number, range: Range): boolean;
  /** False if SQL will have no use for the bytes of the value that was just added. */
  needsOriginal?(): boolean;
  /** Without it, every record goes through `add`. */
  addRuns?: BulkDecoder;
  /** As `needsOriginal`, for all that `addRuns` adds. */
  readonly runsNeedOriginals?: boolean;
  discard?(): Promise<void>;
}

export interface IntakeOptions {
  directory: string;
  maxRecordBytes: number;
  /** Whether a record's key, headers and bytes are spooled too. */
  keepsOriginals: boolean;
}

/** The records read since the last checkpoint, on local disk. */
export class Intake<Kept extends Contents = Contents> {
  /** Of the checkpoint that it will become. */
  readonly id = newCheckpointId();
  readonly contents: Kept;
  /** Those that are complete. Unless they are relayed there is just one, cut for the checkpoint. */
  readonly segments: Segment[] = [];
  /** The segment that is filling. */
  open: Segment;
  readonly #newSegment: () => Segment;
  readonly #discarding = new AbortController();
  readonly #ranges = new Map<string, Range>();
  readonly #maxRecordBytes: number;
  readonly #envelope: EnvelopeColumns;
  readonly #rejectEnvelope = new EnvelopeColumns(true);
  readonly #reason = layOut(internal('reason'), 'string');
  readonly #detail = layOut(internal('detail'), 'string');

  constructor(contents: Kept, { directory, maxRecordBytes, keepsOriginals }: IntakeOptions) {
    this.contents = contents;
    this.#maxRecordBytes = maxRecordBytes;
    this.#envelope = new EnvelopeColumns(keepsOriginals);
    const records = [...this.#envelope.layouts, ...contents.layouts];
    const rejects = [...this.#rejectEnvelope.layouts, this.#reason, this.#detail];
    this.#newSegment = () => new Segment(directory, { records, rejects });
    this.open = this.#newSegment();
  }

  /** Aborted once its records count for nothing. */
  get signal(): AbortSignal {
    return this.#discarding.signal;
  }

  get ranges(): Range[] {
    return [...this.#ranges.values()];
  }

  get size(): number {
    return this.segments.reduce(
      (sum, { size }) => sum + size,
      this.open.size + (this.contents.size ?? 0),
    );
  }

  add(batch: RecordBatch): void {
    const range = this.#extend(batch);
    let from = 0;
    for (const count of this.contents.addRuns?.(batch, this.#maxRecordBytes) ?? []) {
      if (count === 0) this.#addRecord(batch, from++, range);
      else this.#keepRun(batch, { from, to: (from += count) }, range);
    }
    while (from < batch.count) this.#addRecord(batch, from++, range);
  }

  /** Completes the open segment, so that SQL can read it, and begins another. */
  cut(): Segment {
    const segment = this.open;
    segment.finish();
    this.segments.push(segment);
    this.open = this.#newSegment();
    return segment;
  }

  /** Waits until the live sinks have every segment that was cut. */
  async relayed(): Promise<void> {
    await Promise.all(this.segments.map(({ relayed }) => relayed));
  }

  async discard(): Promise<void> {
    this.#discarding.abort();
    await Promise.allSettled(this.segments.map(({ relayed }) => relayed));
    for (const segment of [...this.segments, this.open]) await segment.discard();
    await this.contents.discard?.();
  }

  #addRecord(batch: RecordBatch, index: number, range: Range): void {
    const length = batch.values.lengths[index] ?? -1;
    try {
      if (length > this.#maxRecordBytes) throw this.#tooLarge(length);
      if (!this.contents.add(batch, index, range)) return;
    } catch (error) {
      if (!(error instanceof BadRecord)) throw error;
      this.#reject(batch, index, range, error);
      return;
    }
    this.#envelope.add(batch, index, range.slot, length < 0 || this.contents.needsOriginal?.());
    this.open.records.keepRows(1);
  }

  #keepRun(batch: RecordBatch, run: Run, range: Range): void {
    this.#envelope.addRun(batch, run, range.slot, this.contents.runsNeedOriginals);
    this.open.records.keepRows(run.to - run.from);
  }

  #extend(batch: RecordBatch): Range {
    const { topic, partition, from } = batch;
    const key = partitionKey(batch);
    const range = this.#ranges.get(key) ?? {
      ...{ topic, partition, slot: this.#ranges.size },
      ...{ from, to: from, records: 0, rejected: 0, readAt: 0 },
    };
    if (range.to !== from) throw new RangeError(`${key} jumped from offset ${range.to} to ${from}`);
    this.#ranges.set(key, range);
    range.to = batch.to;
    Object.assign(range, continuityOf(batch));
    range.records += batch.count;
    range.readAt = Date.now();
    return range;
  }

  #tooLarge(length: number): BadRecord {
    const message = `${length} bytes is more than source.maxRecordSize, ${this.#maxRecordBytes}`;
    return new BadRecord('TooLarge', message);
  }

  #reject(batch: RecordBatch, index: number, range: Range, fault: BadRecord): void {
    this.open.records.revertRow();
    this.#rejectEnvelope.add(batch, index, range.slot);
    columnOf(this.#reason).addLiteral(0, fault.reason);
    columnOf(this.#detail).addLiteral(0, fault.message);
    this.open.rejects.keepRows(1);
    range.rejected++;
  }
}
