import type { Value, ValuesOfSchema } from '../formats/encoding.ts';
import type { Row } from '../formats/envelopes/message.ts';
import type { Format } from '../formats/format.ts';
import { faultOfRecord } from '../formats/json/several.ts';
import { BadRecord } from '../model/bad-record.ts';
import { ByteBuffer } from '../model/byte-buffer.ts';
import { NO_ORIGIN, type Origin } from '../model/ledger/state.ts';
import { isWrite } from '../model/rows.ts';
import { nullSlices, type RecordBatch, type Values } from '../model/source.ts';
import { RecordColumns } from '../spool/record-columns.ts';
import type { Layout } from '../spool/layout.ts';
import type { SpoolFile } from '../spool/spool-file.ts';
import { ChangeColumns, type PlacedRow } from './change-columns.ts';
import { FieldColumns } from './field-columns.ts';
import type { SpooledRows, TablePlan } from './row-sets.ts';
import { readSpool } from './sql/routing.ts';
import type { Term } from './sql/terms.ts';

/** A bulk decoder takes as long to turn to another table as the scanner does to read this many rows. */
const LEAST_BULK_ROWS = 64;
/** A bulk decoder also copies what lies between its rows, so sparser ones are gathered first. */
const LEAST_DENSITY = 1 / 8;

/** A batch of records, which a table buffer has a part in. */
export interface Decoding {
  batch: RecordBatch;
  slot: number;
  /** Set for each record that SQL may yet make a dead letter of, or send on. */
  isNeeded: Uint8Array;
}

const gathered = new ByteBuffer();

/** Decodes the rows of one table straight into the columns that its plan uses. */
export class TableBuffer {
  /** Above the index of every row. */
  width = 1;
  readonly tablePlan: TablePlan;
  readonly #format: Format;
  readonly #openSpool: (layouts: Layout[]) => SpoolFile;
  readonly #records: RecordColumns;
  readonly #fields: FieldColumns;
  readonly #changes: ChangeColumns;
  #spool: SpoolFile;
  /** Whether SQL may need the record of a row in the spool. */
  #needsRecords = false;
  #hasManyRows = false;
  #writes = 0;
  #unavailable = new Set<Term>();
  #mayTakeLaterValue = false;
  #sources = new Map<number, Set<Origin>>();

  constructor(tablePlan: TablePlan, format: Format, openSpool: (layouts: Layout[]) => SpoolFile) {
    const { program, recordParts } = tablePlan.plan;
    this.tablePlan = tablePlan;
    this.#format = format;
    this.#openSpool = openSpool;
    this.#records = new RecordColumns(recordParts);
    this.#fields = new FieldColumns(tablePlan, format);
    this.#changes = new ChangeColumns(program, format.columns, this.#fields.rules?.adapt);
    this.#spool = this.#newSpool();
  }

  get spool(): SpoolFile {
    return this.#spool;
  }

  /** Of records that have no envelope. */
  addRecords(decoding: Decoding, refuse: (record: number, fault: BadRecord) => void): void {
    const { batch, slot, isNeeded } = decoding;
    const addOne = (record: number): void => {
      try {
        this.#addWhole(decoding, record);
      } catch (error) {
        if (!(error instanceof BadRecord)) throw error;
        refuse(record, error);
      }
    };
    this.#addInRuns(this.#format.valuesOf(batch), addOne, (from, to) => {
      this.#records.add(batch, slot, from, to);
      this.#changes.addInserts(to - from);
      if (this.#fields.alwaysNeedsRecord) isNeeded.fill(1, from, to);
    });
  }

  addRows<T extends PlacedRow>(decoding: Decoding, rows: T[], refuse: (row: T) => void): void {
    const addOne = (row: T | undefined): void => {
      try {
        if (row) this.addRow(decoding, row);
      } catch (error) {
        if (!(error instanceof BadRecord)) throw error;
        if (row) refuse(row);
      }
    };
    // Rows are ordered by their offsets and indexes, not by their places in the spool.
    const isPlain = ({ op, change }: T): boolean => isWrite(op) && !change?.hasUnavailable;
    const writes = rows.filter(isPlain);
    const isBulk = writes.length >= LEAST_BULK_ROWS && this.#changes.takesAny;
    rows.forEach((row, at) => {
      if (isPlain(row) ? !isBulk : !this.#isRedundant(row, rows[at + 1])) addOne(row);
    });
    if (!isBulk) return;
    this.#addInRuns(
      gather(writes, decoding.batch),
      (at) => addOne(writes[at]),
      (from, to) => {
        const run = writes.slice(from, to);
        this.#changes.add(run);
        this.#addRecords(decoding, run, this.#fields.alwaysNeedsRecord);
      },
    );
  }

  /** @throws BadRecord, and then adds nothing */
  addRow(decoding: Decoding, row: PlacedRow): void {
    try {
      this.#decodeRow(decoding, row);
    } catch (error) {
      this.#revert();
      throw error;
    }
    this.#keep(1, Number(isWrite(row.op)));
  }

  /** Completes the spool, so that SQL can read it, and begins another. */
  cut(): SpooledRows {
    const { tablePlan } = this;
    const spool = this.#spool;
    spool.finish();
    this.#spool = this.#newSpool();
    const { origins } = this.#changes;
    const [hasManyRows, fieldUse] = [this.#hasManyRows, this.#fields.takeUse(this.#writes)];
    [this.#hasManyRows, this.#writes] = [false, 0];
    const from = `(SELECT ${this.#changes.selectList(hasManyRows)} FROM ${readSpool([spool.path])})`;
    const { evidence, alwaysNeedsRecord } = this.#fields;
    const needsRecords = alwaysNeedsRecord || this.#needsRecords;
    const [unavailable, sources, mayTakeLaterValue] = [
      this.#unavailable,
      this.#sources,
      this.#mayTakeLaterValue,
    ];
    [this.#needsRecords, this.#unavailable, this.#mayTakeLaterValue] = [false, new Set(), false];
    this.#sources = new Map();
    return {
      tablePlan,
      spool,
      from,
      evidence,
      origins: [...origins.keys()],
      needsRecords,
      unavailable,
      mayTakeLaterValue,
      sources,
      hasManyRows,
      fieldUse,
      substituted: this.#fields.rules?.take() ?? [],
    };
  }

  #isRedundant(row: PlacedRow, next: PlacedRow | undefined): boolean {
    if (row.op !== 'retract' || next?.record !== row.record || next.index !== row.index)
      return false;
    // It is made of the new row, which may fail a condition that the old one met.
    if (row.change?.isPartial) return false;
    try {
      return this.#fields.replaces(next, row);
    } catch (error) {
      if (!(error instanceof BadRecord)) throw error;
      return false;
    }
  }

  #newSpool(): SpoolFile {
    const layouts = [...this.#records.layouts, ...this.#changes.layouts];
    return this.#openSpool([...layouts, ...this.#fields.layouts]);
  }

  #addInRuns(
    texts: ValuesOfSchema,
    addOne: (at: number) => void,
    completeRun: (from: number, to: number) => void,
  ): void {
    let from = 0;
    const decodeRuns = this.#fields.decoder.bulkDecoderOf(texts.schema);
    for (const count of decodeRuns?.(texts, this.#format.maxRecordBytes) ?? []) {
      if (count === 0) {
        addOne(from++);
        continue;
      }
      completeRun(from, (from += count));
      this.#keep(count, count);
    }
    while (from < texts.count) addOne(from++);
  }

  /** Adds all of a record's rows. A tombstone that no sink takes has none. @throws BadRecord, and then adds nothing */
  #addWhole(decoding: Decoding, record: number): void {
    const { batch } = decoding;
    const { keyNames } = this.#fields;
    const value = this.#format.valueAt(batch, record);
    const several = value && this.#format.recordsIn(batch, record, value);
    const rowOf = (data: Value, index = 0): PlacedRow => {
      return { op: value ? 'insert' : 'delete', index, data, record, origin: NO_ORIGIN };
    };
    if (!several) {
      const data = value ?? (keyNames && this.#format.rowOfKey(batch, record, keyNames));
      if (data) this.addRow(decoding, rowOf(data));
      return;
    }
    several.forEach((data, index) => {
      try {
        this.#decodeRow(decoding, rowOf(data, index));
      } catch (error) {
        this.#revert();
        throw error instanceof BadRecord ? faultOfRecord(index, error) : error;
      }
    });
    this.#keep(several.length, several.length);
  }

  /** @throws BadRecord, perhaps after adding to some columns */
  #decodeRow(decoding: Decoding, row: PlacedRow): void {
    const { rules } = this.#fields;
    rules?.begin();
    const unavailable = this.#fields.decode(row);
    this.#changes.add([row], unavailable);
    if (isWrite(row.op)) rules?.keep();
    for (const term of unavailable ?? []) this.#unavailable.add(term);
    if (unavailable?.length && row.change?.mayTakeLaterValue) this.#mayTakeLaterValue = true;
    this.#addRecords(
      decoding,
      [row],
      unavailable !== undefined || this.#fields.needsRecord(row.op),
    );
  }

  #keep(rows: number, writes: number): void {
    this.#writes += writes;
    this.#fields.unused?.keep();
    this.#spool.keepRows(rows);
  }

  #revert(): void {
    this.#fields.unused?.revert();
    this.#spool.revertRow();
  }

  #addRecords({ batch, slot, isNeeded }: Decoding, rows: PlacedRow[], needsRecord: boolean): void {
    let from = rows[0]?.record ?? 0;
    let to = from;
    let noted: Origin | undefined;
    for (const { record, index, op, origin } of rows) {
      if (record !== to) {
        this.#records.add(batch, slot, from, to);
        from = record;
      }
      to = record + 1;
      this.#hasManyRows ||= index > 0;
      this.width = Math.max(this.width, index + 1);
      if (needsRecord) isNeeded[record] = 1;
      if (isWrite(op) && origin !== noted) this.#noteSource(slot, (noted = origin));
    }
    this.#records.add(batch, slot, from, to);
    this.#needsRecords ||= needsRecord;
  }

  #noteSource(slot: number, origin: Origin): void {
    const known = this.#sources.get(slot);
    if (!known?.has(origin)) this.#sources.set(slot, new Set(known).add(origin));
  }
}

/** Puts the rows in one buffer, unless they are in their batch's. It is valid until the next call. */
function gather(rows: Row[], batch: Values): ValuesOfSchema {
  const schema = rows[0]?.data.schema;
  const values = nullSlices(rows.length);
  const isInPlace =
    rows.length >= batch.count * LEAST_DENSITY &&
    rows.every(({ data }) => data.bytes === batch.bytes);
  gathered.clear();
  rows.forEach(({ data }, at) => {
    const { bytes, start, end } = data;
    if (data.schema !== schema) return;
    values.starts[at] = isInPlace ? start : gathered.length;
    values.lengths[at] = end - start;
    if (!isInPlace) gathered.putBytes(bytes, start, end);
  });
  return { bytes: isInPlace ? batch.bytes : gathered.bytes, values, count: rows.length, schema };
}
