import type { DuckDBConnection } from '@duckdb/node-api';
import { once } from 'node:events';
import { mkdtemp, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { durationMs } from '../../crds/units.ts';
import { BadRecord } from '../model/bad-record.ts';
import { ignoreOutage } from '../model/errors.ts';
import type { FieldNotes } from '../model/ledger/field-counts.ts';
import { joinMirrorNotes, type MirrorNotes } from '../model/ledger/mirrors.ts';
import {
  type BufferedRange,
  type ChangeTimes,
  DEAD_LETTERS,
  type Superseded,
} from '../model/rows.ts';
import { continuityOf, partitionKey, type RecordBatch } from '../model/source.ts';
import type { RowBatch } from '../sinks/sink.ts';
import { startAt } from '../sources/bounded.ts';
import { RecordSpool } from '../spool/record-spool.ts';
import { refuseBadRecords } from '../transform/dead-letters.ts';
import type { Deduplicator } from '../transform/deduplication/deduplicator.ts';
import { noteFields } from '../transform/field-use.ts';
import { LARGEST_ROW_BYTES, roomForRow } from '../transform/engine/allowance.ts';
import type { Probe } from '../transform/probe/probe.ts';
import { sinkRowsOf } from '../transform/sink-rows.ts';
import { readSpool } from '../transform/sql/routing.ts';
import { tally, type Tally } from '../transform/tally.ts';
import { type DecodingParts, RowDecoder } from './decoding.ts';
import { noteDifferences } from './differences.ts';
import { MicroBatch, type Transformed, type TransformSetting } from './micro-batch.ts';
import type { WriteAhead } from './write-ahead.ts';

export interface BufferParts extends DecodingParts {
  duplicates: Deduplicator | undefined;
  probe: Probe;
  /** Set where records are transformed as they come, and not only at their checkpoint. */
  writeAhead: WriteAhead | undefined;
}

/** What a checkpoint's records come to. */
export interface Contents extends RowBatch {
  tallies: Tally[];
  superseded: Superseded | undefined;
  reread: string | undefined;
  mirrors: MirrorNotes;
  fields: FieldNotes;
}

/** The records read since the last checkpoint, on local disk. */
export class CheckpointBuffer {
  /** Of the checkpoint that it will become. */
  readonly id: number;
  readonly directory: string;
  readonly microBatches: MicroBatch[] = [];
  readonly #parts: BufferParts;
  readonly #decoder: RowDecoder;
  readonly #ranges = new Map<string, BufferedRange>();
  readonly #discarding = new AbortController();
  /** Settles once it is committed, or given up. The next buffer keeps it, so it must lead to nothing of this one. */
  readonly discarded: Promise<void> = once(this.#discarding.signal, 'abort').then(() => undefined);
  #previous: Promise<unknown> | undefined;
  #hasOpenRecords = false;
  #readers = 0;
  /** The records whose earlier rows a replay replaces. */
  #reread: RecordSpool | undefined;

  private constructor(
    id: number,
    parts: BufferParts,
    directory: string,
    keyNames: string[] | undefined,
  ) {
    this.id = id;
    this.#parts = parts;
    this.directory = directory;
    this.#decoder = new RowDecoder(parts, directory, keyNames);
  }

  /** @param previous settles when the buffer before it is discarded */
  static async open(
    id: number,
    parts: BufferParts,
    previous?: Promise<unknown>,
  ): Promise<CheckpointBuffer> {
    // The tables are loaded first, or records would be decoded without a column that was added
    // since the last commit. In an outage the last load has to do.
    await Promise.all(parts.sinks.map(async (sink) => sink.refresh?.().catch(ignoreOutage)));
    const directory = await mkdtemp(join(parts.engine.directory, 'checkpoint-'));
    const buffer = new CheckpointBuffer(id, parts, directory, await keyNamesOf(parts));
    buffer.#previous = previous;
    return buffer;
  }

  /** Aborted once its records count for nothing. */
  get signal(): AbortSignal {
    return this.#discarding.signal;
  }

  get ranges(): BufferedRange[] {
    return [...this.#ranges.values()];
  }

  get changeTimes(): ChangeTimes[] {
    return [...this.#decoder.changeTimes.values()];
  }

  /** Of the rows that are in no micro-batch yet. */
  get openSize(): number {
    return this.#decoder.size;
  }

  get hasOpenRecords(): boolean {
    return this.#hasOpenRecords;
  }

  get size(): number {
    return this.microBatches.reduce((sum, { size }) => sum + size, this.openSize);
  }

  /** Whether more reading should wait for its checkpoint: it will stop the pipeline, or speed it up. */
  get isUrgent(): boolean {
    const { spec, writeAhead } = this.#parts;
    const mustStop =
      spec.badRecords.policy === 'Stop' && this.ranges.some(({ rejected }) => rejected > 0);
    return mustStop || (!writeAhead && this.#decoder.wantsPlans);
  }

  /** Whether it may end halfway through a change of key, whose insert needs the values of the deleted row. */
  get mayAwaitInsert(): boolean {
    return this.ranges.some(
      ({ furthestChange, lastChange }) =>
        furthestChange && (lastChange === 'delete' || lastChange === 'tombstone'),
    );
  }

  /** @param fault makes a bad record of the batch's only one */
  async add(batch: RecordBatch, fault?: BadRecord): Promise<void> {
    let rest = batch;
    for (let size; rest.count > (size = this.#decoder.batchSize);) {
      const offset = rest.offsets[size] ?? 0;
      await this.#addPart({ ...rest, to: offset, count: size });
      rest = startAt(rest, offset);
    }
    await this.#addPart(rest, fault);
    await this.#parts.writeAhead?.offer(this);
  }

  /** Ends the micro-batch that is filling. */
  cut(): MicroBatch {
    const { openSize } = this;
    const batch = new MicroBatch(this.#decoder.cut(), openSize, this.#parts);
    this.microBatches.push(batch);
    this.#hasOpenRecords = false;
    return batch;
  }

  /** Before its checkpoint, which needs a micro-batch even if there was no record. */
  seal(): void {
    this.#reread?.file.finish();
    const { writeAhead } = this.#parts;
    if (writeAhead) writeAhead.flush(this, this.microBatches.length === 0);
    else this.cut();
  }

  /** Waits until the sinks that write ahead have every micro-batch. */
  async written(): Promise<void> {
    await Promise.all(this.microBatches.map(({ written }) => written));
  }

  /** Transforms a micro-batch ahead of its checkpoint. */
  store(batch: MicroBatch): Promise<void> {
    const { duplicates, spec } = this.#parts;
    return this.#useEngine(
      [batch],
      async (connection) => {
        const setting = this.#settingOf(connection, batch);
        const transformed = await batch.transform(setting);
        if (batch.hasMisfits) this.#decoder.planAgain();
        // Which row is the last is known only at the checkpoint.
        const early =
          duplicates?.keepsFirst &&
          (await duplicates.apply(connection, transformed.rowSets, this, false));
        await batch.store(setting, { ...transformed, ...early });
        const { deadLetters } = MicroBatch.read([batch]);
        if (deadLetters && spec.badRecords.policy === 'Stop')
          await refuseBadRecords(connection, deadLetters, this.ranges);
      },
      this.signal,
    );
  }

  /** Lends the rows of some micro-batches that are stored. */
  readStored(batches: MicroBatch[], use: (batch: RowBatch) => Promise<void>): Promise<void> {
    const { signal } = this;
    return this.#useEngine(batches, (connection) =>
      use(this.#batchOf(connection, MicroBatch.read(batches), signal)),
    );
  }

  /** Lends all of its rows, once it is sealed. */
  read<T>(use: (contents: Contents) => Promise<T>, signal: AbortSignal): Promise<T> {
    const { duplicates, spec } = this.#parts;
    const { id, ranges } = this;
    return this.#useEngine(
      this.microBatches,
      async (connection) => {
        const transformed = await this.#transformAll(connection, signal);
        const isDue = duplicates && !(duplicates.keepsFirst && this.#parts.writeAhead);
        const { rowSets: deduplicated, superseded } = isDue
          ? await duplicates.apply(connection, transformed.rowSets, this, true)
          : { ...transformed, superseded: undefined };
        const names = spec.sinks.map(({ name }) => name);
        const horizon = Date.now() + durationMs(spec.eventTime?.maxClockSkew ?? '0s');
        const { tallies, rowSets } = await tally(connection, deduplicated, ranges, {
          names,
          horizon,
        });
        const batch = this.#batchOf(connection, { ...transformed, rowSets }, signal);
        const query =
          tallies.some(({ outcomes }) => outcomes.dead_lettered > 0) && transformed.deadLetters;
        if (query && spec.badRecords.policy === 'Stop')
          await refuseBadRecords(connection, query, ranges);
        if (query)
          batch.rows.push({
            sink: DEAD_LETTERS,
            table: '',
            schema: { columns: undefined },
            upsert: undefined,
            columns: [],
            query,
          });
        const reread = this.#reread && `FROM ${readSpool([this.#reread.file.path])}`;
        const mirrors = joinMirrorNotes(this.microBatches.map(({ notes }) => notes));
        if (query) await noteDifferences(this.#parts, connection, query, mirrors);
        const fields = noteFields(this.microBatches.flatMap(({ fieldUses }) => fieldUses));
        const result = await use({ ...batch, tallies, superseded, reread, mirrors, fields });
        await duplicates?.stage(connection, id, signal);
        return result;
      },
      signal,
    );
  }

  async discard(): Promise<void> {
    this.#discarding.abort();
    this.#parts.writeAhead?.forget(this);
    await Promise.allSettled(this.microBatches.map(({ written }) => written));
    // An attempt that ran out of time may still be reading them.
    if (this.#readers === 0)
      this.#parts.spares.keep(this.microBatches.flatMap(({ spools }) => spools));
    await rm(this.directory, { recursive: true, force: true });
  }

  async #addPart(batch: RecordBatch, fault?: BadRecord): Promise<void> {
    const spool = fault
      ? (slot: number) => this.#refuse(batch, slot, fault)
      : await this.#decoder.prepare(batch).catch((error: unknown) => () => {
          // Only once the batch is among the ranges, which say what has failed.
          throw error;
        });
    const range = this.#extend(batch);
    range.rejected += spool(range.slot);
    this.#noteReread(batch, range.slot);
    this.#hasOpenRecords = true;
    Object.assign(range, this.#parts.format.lastChange(batch));
  }

  #useEngine<T>(
    batches: MicroBatch[],
    work: (connection: DuckDBConnection) => Promise<T>,
    signal?: AbortSignal,
  ): Promise<T> {
    const { engine } = this.#parts;
    const largestRow = batches.reduce((most, each) => Math.max(most, each.largestRow), 0);
    this.#readers++;
    return engine
      .withMoreMemory(roomForRow(largestRow), () => engine.use(work, signal))
      .finally(() => this.#readers--);
  }

  async #transformAll(connection: DuckDBConnection, signal: AbortSignal): Promise<Transformed> {
    const [only] = this.microBatches;
    if (!only || only.isStored) return MicroBatch.read(this.microBatches);
    return only.transform({
      ...this.#settingOf(connection, only),
      signal: AbortSignal.any([this.signal, signal]),
    });
  }

  #settingOf(connection: DuckDBConnection, batch: MicroBatch): TransformSetting {
    const { topicAlias, ledger, probe } = this.#parts;
    const { id, ranges } = this;
    const partitions = ranges.map((range) => ({ ...range, topic: topicAlias(range.topic) }));
    const checkpoint = { id, partitions, watermark: ledger.state.watermark };
    const earlier = this.microBatches.slice(0, this.microBatches.indexOf(batch));
    const awaitPrevious = (): Promise<unknown> => Promise.race([this.#previous, this.discarded]);
    return {
      connection,
      directory: this.directory,
      ranges,
      checkpoint,
      signal: this.signal,
      probe,
      earlier,
      awaitPrevious,
    };
  }

  #batchOf(
    connection: DuckDBConnection,
    { rowSets, records }: Transformed,
    signal: AbortSignal,
  ): RowBatch {
    const { ranges } = this;
    const numbering = { ranges, width: this.#decoder.width, spec: this.#parts.spec };
    const rows = sinkRowsOf(rowSets, numbering, readSpool(records));
    return { connection, scratchDirectory: this.directory, signal, ranges, rows };
  }

  /** Returns how many records are bad. */
  #refuse(batch: RecordBatch, slot: number, fault: BadRecord): number {
    const bytes = batch.values.lengths[0] ?? 0;
    if (batch.count === 0) return 0;
    if (bytes <= LARGEST_ROW_BYTES) this.#decoder.refuse(batch, slot, fault);
    else {
      // Not null, which a replay would take for a tombstone.
      const values = { starts: batch.values.starts, lengths: new Int32Array(1) };
      const detail = `${fault.message}. Its value, of ${bytes} bytes, is left out`;
      this.#decoder.refuse({ ...batch, values }, slot, new BadRecord(fault.reason, detail));
    }
    return 1;
  }

  /** An offset whose record is gone, as after compaction, keeps its row. */
  #noteReread(batch: RecordBatch, slot: number): void {
    const { state } = this.#parts.ledger;
    const reread = state.lastReplay === undefined ? undefined : state.position(batch)?.reread;
    if (!reread?.replacesRows) return;
    for (let record = 0; record < batch.count && (batch.offsets[record] ?? 0) < reread.to; record++)
      (this.#reread ??= new RecordSpool(this.directory, [])).add(batch, slot, record);
  }

  #extend(batch: RecordBatch): BufferedRange {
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
    const [first = 0, last = 0] = [0, batch.count - 1].map((at) => {
      const time = batch.timestamps[at] ?? -1;
      return time > 0 ? time : range.readAt;
    });
    if (batch.count > 0) range.times = { first: range.times?.first ?? first, last };
    return range;
  }
}

/** The fields that a tombstone's bare key may stand for; undefined if no sink takes deletes. */
async function keyNamesOf({ spec, traits, planner }: BufferParts): Promise<string[] | undefined> {
  const keyed = traits.findIndex(({ operations }) => operations.includes('retract'));
  if (keyed < 0)
    return traits.some(({ operations }) => operations.includes('delete')) ? ['key'] : undefined;
  return (
    (await planner.describe(keyed))?.key ?? spec.sinks[keyed]?.iceberg?.dynamic?.primaryKey ?? []
  );
}
