/** The slow way, for one table's misfits: filter them, let the sink make room, and then decode them. */
import type { DuckDBConnection } from '@duckdb/node-api';
import { rm } from 'node:fs/promises';
import type { Table } from '../../iceberg/catalog/catalog.ts';
import type { Field } from '../../iceberg/spec/types.ts';
import { rowConversion } from '../formats/annotations.ts';
import type { RecordShape } from '../formats/encoding.ts';
import type { Format } from '../formats/format.ts';
import { namesIn } from '../formats/json/outline.ts';
import { mergeFields } from '../formats/shapes.ts';
import { jsonOf } from '../formats/transcoding.ts';
import { BadRecord } from '../model/bad-record.ts';
import {
  type BufferedRange,
  INDEX,
  isChangelog,
  isWrite,
  type SinkSchema,
  type SinkTraits,
} from '../model/rows.ts';
import type { Span } from '../model/span.ts';
import type { RecordSpool } from '../spool/record-spool.ts';
import { SpoolFile } from '../spool/spool-file.ts';
import type { Probe } from '../transform/probe/probe.ts';
import { bindSpool, type SpooledRows, type TablePlan } from '../transform/row-sets.ts';
import { type CheckpointFacts, originName } from '../transform/sql/metadata.ts';
import type { Plan } from '../transform/sql/plan.ts';
import { unwantedRows } from '../transform/sql/routing.ts';
import { ProgramError } from '../transform/sql/terms.ts';
import { TableBuffer } from '../transform/table-buffer.ts';
import type { Misfit, MisfitFile, MisfitList, Version } from './misfit-file.ts';
import { annotatedFields, wantedBy } from './source-fields.ts';
import { faultsIn, TRIAL_ROWS, writeTrialFiles } from './trial.ts';

/** What one attempt at a micro-batch's misfits works with. */
export interface MisfitSetting {
  connection: DuckDBConnection;
  file: MisfitFile;
  format: Format;
  traits: SinkTraits[];
  directory: string;
  checkpoint: CheckpointFacts;
  ranges: BufferedRange[];
  probe: Probe;
  signal: AbortSignal;
  /** Takes the records that fail, and those that a condition turns away. */
  refusals: RecordSpool;
  /** @throws ProgramError */
  plan(list: MisfitList, schema: SinkSchema, shape: RecordShape, isWhole?: boolean): Promise<Plan>;
}

/** How a table that is ready for its misfits takes them. */
export interface Accommodation {
  schema: SinkSchema;
  /** The types in which the source has their fields. */
  fields: Field[];
  /** @throws BadRecord */
  rewrite?(misfit: Misfit): Span;
  /** What a value that its column cannot hold amounts to. */
  faultOf?(fault: BadRecord, misfit: Misfit): BadRecord;
}

export class Misfits {
  readonly list: MisfitList;
  /** The versions that have a row to write, the earliest first. These three are set by `screen`. */
  written: Version[] = [];
  isEmpty = true;
  /** The source tables, by `originName`. */
  readonly sources = new Set<string>();
  hasTruncation = false;
  readonly #setting: MisfitSetting;
  /** Those that have been refused or turned away, by their serial numbers. */
  readonly #isOut: Uint8Array;
  #removed = 0;
  readonly #conversions = new Map<
    Version,
    { plan: Plan; convert: ReturnType<typeof rowConversion> }
  >();

  constructor(list: MisfitList, setting: MisfitSetting, isOut: Uint8Array) {
    this.list = list;
    this.#setting = setting;
    this.#isOut = isOut;
  }

  get #isChangelog(): boolean {
    const traits = this.#setting.traits[this.list.sink];
    return traits !== undefined && isChangelog(traits);
  }

  get ranges(): BufferedRange[] {
    return this.#setting.ranges;
  }

  /** For scratch files. */
  get directory(): string {
    return this.#setting.directory;
  }

  /** The fields that these versions declare. */
  static fieldsOf(versions: Version[], known: Field[] = []): Field[] {
    return versions.reduce((all, { declared }) => mergeFields(all, declared?.fields ?? []), known);
  }

  plan(schema: SinkSchema, fields: Field[], isWhole = true): Promise<Plan> {
    return this.#setting.plan(this.list, schema, { fields, isLoose: true }, isWhole);
  }

  /** Visits those that are still in, as JSON. One for which `visit` throws a `BadRecord` fails its record. */
  forEach(visit: (misfit: Misfit) => void, isWanted?: (misfit: Misfit) => boolean): Promise<void> {
    return this.#setting.file.forEach(this.list, (misfit) => {
      if (this.#isOut[misfit.serial] || isWanted?.(misfit) === false) return;
      try {
        misfit.data = jsonOf(misfit.data);
        visit(misfit);
      } catch (error) {
        if (!(error instanceof BadRecord)) throw error;
        this.#remove(misfit, error);
      }
    });
  }

  /** Leaves out one that is not the only row of its record. */
  drop({ serial }: Misfit): void {
    this.#isOut[serial] = 1;
  }

  refuseAll(fault: BadRecord): Promise<void> {
    return this.forEach((misfit) => this.#remove(misfit, fault));
  }

  /**
   * Takes out those that the conditions turn away, so that they neither make nor shape a table.
   * @param columns those of the table, if it is known; undefined where there is no condition
   */
  async screen(columns: Field[] | undefined): Promise<void> {
    const unwanted = columns && (await this.#findUnwanted(columns));
    const written = new Set<Version>();
    this.isEmpty = true;
    await this.forEach((misfit) => {
      if (unwanted?.has(misfit.serial)) {
        this.#remove(misfit);
        return;
      }
      const { op, version, data } = misfit;
      // Only an envelope has scanned it.
      if (!this.#setting.format.hasEnvelope) namesIn(data);
      this.isEmpty = false;
      this.hasTruncation ||= op === 'truncate';
      this.sources.add(originName(version.origin));
      if (isWrite(op) || this.#isChangelog) written.add(version);
    });
    this.written = [...written].sort((a, b) => a.first - b.first);
  }

  async decode(tablePlan: TablePlan, accommodation?: Accommodation): Promise<SpooledRows> {
    const buffer = this.#newBuffer(tablePlan);
    await this.forEach((misfit) => this.#addTo(buffer, misfit, accommodation));
    return buffer.cut();
  }

  /**
   * Writes a file for a table as it would be after a change of its schema. Plain records that would
   * fail there are taken out, since a dead letter must not shape a table.
   * @returns false if any was taken out, so that the change must be worked out again
   */
  async tryOut(table: Table, accommodation: Accommodation): Promise<boolean> {
    const { connection, probe, format, traits } = this.#setting;
    const { schema, fields } = accommodation;
    const schemas = traits.map((_, sink) => (sink === this.list.sink ? schema : undefined));
    const plan = await this.plan(schema, fields);
    const buffer = this.#newBuffer({ id: '', plan, table: this.list.table, schemas });
    const isPlain = !format.hasEnvelope && this.written.every(({ declared }) => !declared);
    const removedBefore = this.#removed;
    await this.forEach(
      (misfit) => {
        try {
          this.#addTo(buffer, misfit, accommodation);
        } catch (error) {
          if (isPlain || !(error instanceof BadRecord)) throw error;
        }
      },
      ({ op, change }) =>
        isWrite(op) && !change?.hasUnavailable && (isPlain || buffer.spool.rows < TRIAL_ROWS),
    );
    const rows = buffer.cut();
    for (const rowSet of await probe.rowSetsOf(rows, this.#setting)) {
      if (isPlain) await this.#removeFailed(await faultsIn(rowSet, connection));
      if (this.#removed === removedBefore) await writeTrialFiles(rowSet, table, this.#setting);
    }
    await rm(rows.spool.path);
    if (this.#removed === removedBefore) return true;
    await this.screen(undefined);
    return false;
  }

  async #removeFailed(faults: ReadonlyMap<string, BadRecord>): Promise<void> {
    if (faults.size === 0) return;
    await this.forEach((misfit) => {
      const fault = faults.get(`${misfit.slot}/${misfit.batch.offsets[0] ?? 0}`);
      if (fault) throw fault;
    });
  }

  /** @throws BadRecord */
  #addTo(buffer: TableBuffer, misfit: Misfit, accommodation: Accommodation | undefined): void {
    try {
      misfit.data = this.#converted(misfit, buffer);
      // A changelog only notes a truncate, whatever else it holds.
      if (!this.#isChangelog || misfit.op !== 'truncate')
        misfit.data = accommodation?.rewrite?.(misfit) ?? misfit.data;
      buffer.addRow(misfit, misfit);
    } catch (error) {
      throw error instanceof BadRecord ? (accommodation?.faultOf?.(error, misfit) ?? error) : error;
    }
  }

  /** As the buffer's plan reads the fields that its schema annotates. @throws BadRecord */
  #converted({ version, data }: Misfit, buffer: TableBuffer): Span {
    const { declared } = version;
    if (!declared?.annotation) return data;
    const known = this.#conversions.get(version);
    const { plan } = buffer.tablePlan;
    const convert =
      known?.plan === plan
        ? known.convert
        : rowConversion(annotatedFields(declared), wantedBy(plan));
    this.#conversions.set(version, { plan, convert });
    return convert?.(data) ?? data;
  }

  async #findUnwanted(columns: Field[]): Promise<Set<number> | undefined> {
    const { connection, checkpoint } = this.#setting;
    const fields = Misfits.fieldsOf(this.list.versions, columns);
    const plan = await this.plan({ columns: [] }, fields, false).catch((error: unknown) => {
      // The plan for the table will say what is wrong.
      if (!(error instanceof ProgramError)) throw error;
    });
    if (!plan) return undefined;
    const buffer = this.#newBuffer({ id: '', plan, table: '', schemas: [] });
    await this.forEach((misfit) => {
      try {
        // A condition cannot be asked of it until it has all its values.
        if (misfit.change?.hasUnavailable) return;
        const data = this.#converted(misfit, buffer);
        buffer.addRow(misfit, { ...misfit, data, index: misfit.serial });
      } catch (error) {
        if (!(error instanceof BadRecord)) throw error;
      }
    });
    const rows = await this.#setting.probe.withinLimits(buffer.cut(), this.#setting);
    const unwanted = unwantedRows(plan.program, await bindSpool(connection, rows), {
      ...checkpoint,
      ...rows,
    });
    const result = await connection.runAndReadAll(`SELECT ${INDEX} FROM ${unwanted}`);
    await rm(rows.spool.path);
    return new Set(result.getColumns()[0] as number[] | undefined);
  }

  #newBuffer(tablePlan: TablePlan): TableBuffer {
    const { format, directory } = this.#setting;
    return new TableBuffer(tablePlan, format, (layouts) => new SpoolFile(directory, layouts));
  }

  #remove({ batch, slot, serial }: Misfit, fault?: BadRecord): void {
    this.#isOut[serial] = 1;
    this.#removed++;
    this.#setting.refusals.add(batch, slot, 0, { fault });
  }
}
