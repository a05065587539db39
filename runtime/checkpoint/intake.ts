import { BadRecord } from '../decode/bad-record.ts';
import type { Decoder } from '../decode/decoder.ts';
import type { Format } from '../decode/format.ts';
import { newCheckpointId } from '../ledger/ledger.ts';
import { Sightings } from '../decode/sightings.ts';
import { partitionKey, type RecordBatch, type TopicPartition } from '../source/source.ts';
import type { Column } from '../spool/column.ts';
import { columnOf, layOut } from '../spool/layout.ts';
import { internal, termName } from '../sql/envelope.ts';
import { fieldsOf, type FieldTerm } from '../sql/terms.ts';
import { EnvelopeColumns } from './envelope-columns.ts';
import type { TablePlan } from './planner.ts';
import { Segment } from './segment.ts';

/** What has been read of one partition. Its place among the ranges is its slot in the spool. */
export interface Range extends TopicPartition {
  slot: number;
  from: number;
  to: number;
  fingerprint: string | undefined;
  records: number;
  /** Records that could not be decoded. */
  rejected: number;
  /** When its last batch came, in milliseconds since 1970. */
  readAt: number;
}

export interface IntakeOptions {
  directory: string;
  maxRecordBytes: number;
  format: Format;
}

/** The records read since the last checkpoint, decoded onto local disk. */
export class Intake {
  /** Of the checkpoint that it will become. */
  readonly id = newCheckpointId();
  readonly plan: TablePlan;
  /** Those that are complete. Unless they are relayed there is just one, cut for the checkpoint. */
  readonly segments: Segment[] = [];
  /** The segment that is filling. */
  open: Segment;
  readonly #newSegment: () => Segment;
  readonly #discarding = new AbortController();
  readonly evidence = new Map<FieldTerm, Sightings[]>();
  readonly #ranges = new Map<string, Range>();
  readonly #maxRecordBytes: number;
  readonly #decode: Decoder;
  readonly #envelope: EnvelopeColumns;
  readonly #rejectEnvelope = new EnvelopeColumns(true);
  readonly #reason = layOut(internal('reason'), 'string');
  readonly #detail = layOut(internal('detail'), 'string');

  constructor(plan: TablePlan, { directory, maxRecordBytes, format }: IntakeOptions) {
    this.plan = plan;
    this.#maxRecordBytes = maxRecordBytes;
    this.#envelope = new EnvelopeColumns(plan.keepsOriginals);
    const inferred = new Map<Column, Sightings>();
    const fields = fieldsOf(plan.program).map((term) => {
      const layout = layOut(internal(termName(term)), term.type);
      if (term.inferred) {
        const watched = layout.columns.map((column) => [column, new Sightings()] as const);
        for (const [column, sightings] of watched) inferred.set(column, sightings);
        this.evidence.set(
          term,
          watched.map(([, sightings]) => sightings),
        );
      }
      return { name: term.name, layout };
    });
    this.#decode = format.decoder({ fields, inferred });

    const records = [...this.#envelope.layouts, ...fields.map(({ layout }) => layout)];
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
    return this.segments.reduce((sum, { size }) => sum + size, this.open.size);
  }

  add(batch: RecordBatch): void {
    const range = this.#extend(batch);
    const { starts, lengths } = batch.values;
    const { records } = this.open;
    for (let index = 0; index < batch.count; index++) {
      const start = starts[index] ?? 0;
      const length = lengths[index] ?? -1;
      // A tombstone has no row to append. With no entry in either spool, it counts as filtered.
      if (length < 0) continue;
      try {
        if (length > this.#maxRecordBytes) throw this.#tooLarge(length);
        this.#decode(batch.bytes, start, start + length);
      } catch (error) {
        if (!(error instanceof BadRecord)) throw error;
        this.#reject(batch, index, range, error);
        continue;
      }
      this.#envelope.add(batch, index, range.slot);
      records.keepRow();
    }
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
  }

  #extend(batch: RecordBatch): Range {
    const { topic, partition, from, fingerprint } = batch;
    const key = partitionKey(batch);
    const range = this.#ranges.get(key) ?? {
      ...{ topic, partition, slot: this.#ranges.size },
      ...{ from, to: from, fingerprint, records: 0, rejected: 0, readAt: 0 },
    };
    if (range.to !== from) throw new RangeError(`${key} jumped from offset ${range.to} to ${from}`);
    this.#ranges.set(key, range);
    range.to = batch.to;
    range.fingerprint = fingerprint;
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
    this.open.rejects.keepRow();
    range.rejected++;
  }
}
