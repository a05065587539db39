import type { RecordShape } from '../formats/encoding.ts';
import type { SourceTable } from '../formats/format.ts';
import type { Retrier } from '../health/retrier.ts';
import { BadRecord } from '../model/bad-record.ts';
import { ignoreOutage, isRetryable } from '../model/errors.ts';
import { groupBy } from '../model/group-by.ts';
import { NO_ORIGIN, type Origin } from '../model/ledger/state.ts';
import type { ChangeTimes } from '../model/rows.ts';
import type { RecordBatch, Source } from '../model/source.ts';
import { MisfitFile, type MisfitList } from '../schema/misfit-file.ts';
import { RecordSpool } from '../spool/record-spool.ts';
import type { SpareFiles } from '../spool/spare-files.ts';
import { SpoolFile } from '../spool/spool-file.ts';
import type { SpooledRows, TablePlan } from '../transform/row-sets.ts';
import { originName } from '../transform/sql/metadata.ts';
import { type Decoding, TableBuffer } from '../transform/table-buffer.ts';
import { EarlyAlterations } from './early-alterations.ts';
import { decodingOf, type Planner, type PlannerParts } from './planner.ts';
import { type Route, type RoutedBatch, type RoutedRow, Routes } from './routes.ts';
import { SourceTables } from './source-tables.ts';
import type { RestoredSize } from './unavailable-values.ts';

/** What all of a buffer's tables may hold in memory together. */
const MAX_BUFFERED_BYTES = 16 * 2 ** 20;
/** For each table, so many misfits that a declared schema would suit are worth a checkpoint, which plans them. */
const UNPLANNED_BYTES = 2 * 2 ** 20;
/**
 * Records that are routed one by one become objects, which cost little only if they die young. So a
 * batch is taken in parts, with this many for each route, which still repays turning a bulk decoder to it.
 */
const RECORDS_PER_ROUTE = 512;

export interface DecodingParts extends PlannerParts {
  planner: Planner;
  retrier: Retrier;
  /** What `_topic` gives: a file or a dead letter stands in for a topic. */
  topicAlias: (topic: string) => string;
  /** The tables, with their source tables, that have been the slow way. */
  tried: WeakMap<SourceTable, Set<string>>;
  /**
   * The tables that have yet to follow a change of their source's schema, by `alteredKey`. Until then all
   * its rows are misfits: after a column is dropped and added again, they look just like those before.
   */
  altered: Set<string>;
  sourceTables: SourceTables;
  earlyAlterations: EarlyAlterations;
  restoredSize: RestoredSize;
  spares: SpareFiles;
  source: Pick<Source, 'partitions'>;
}

export function alteredKey(sink: number, table: string, origin: Origin): string {
  return `${sink}/${table}/${originName(origin)}`;
}

function keyOf({ sinks: [sink = 0], table, source }: Route): string {
  return alteredKey(sink, table, source.origin);
}

/** The rows of some batches of records, on local disk. */
export interface Spooled {
  tables: SpooledRows[];
  misfits: MisfitFile;
  /** The bad records, and those that SQL may need whole. */
  records: RecordSpool;
}

/** Takes each row straight into the spool of its table, or else puts it with the misfits. */
export class RowDecoder {
  /** Above the index of every row. */
  width = 1;
  /** How many records to prepare at once, going by the last. */
  batchSize = Infinity;
  readonly changeTimes = new Map<Route, ChangeTimes>();
  readonly #parts: DecodingParts;
  readonly #directory: string;
  readonly #routes: Routes;
  readonly #buffers = new Map<string, TableBuffer>();
  /** The source of the records that one plan reads for all sinks, by the encoding's shape. */
  readonly #plainSources = new Map<RecordShape | undefined, SourceTable>();
  /** For whole batches. Sinks that decode alike share one. */
  readonly #recordRoutes = new Map<SourceTable, Route[]>();
  #misfits: MisfitFile;
  #records: RecordSpool;
  #schemaState = 0;
  #unplannedBytes = 0;
  /** Those that will grow by the values that their source left out. */
  #lackingRows = 0;
  #isCatalogAway = false;

  constructor(parts: DecodingParts, directory: string, keyNames: string[] | undefined) {
    this.#parts = parts;
    this.#directory = directory;
    this.#routes = new Routes(parts, parts.planner.groups, keyNames);
    this.#misfits = this.#newMisfitFile();
    this.#records = this.#newRecordSpool();
  }

  get size(): number {
    const spools = [this.#records.file, ...[...this.#buffers.values()].map(({ spool }) => spool)];
    const restored = this.#lackingRows * this.#parts.restoredSize.bytes;
    return spools.reduce((sum, { size }) => sum + size, this.#misfits.size + restored);
  }

  get wantsPlans(): boolean {
    return this.#unplannedBytes > UNPLANNED_BYTES * this.#misfits.lists.length;
  }

  /** After tables may have changed. */
  planAgain(): void {
    this.#schemaState++;
  }

  /** Gives the step that spools the batch, which waits for nothing, and returns how many records are bad. */
  async prepare(batch: RecordBatch): Promise<(slot: number) => number> {
    const { format, retrier, topicAlias } = this.#parts;
    const { encoding } = format;
    if (encoding.prepare)
      await retrier.run('fetching a schema', async () =>
        encoding.prepare?.(batch, topicAlias(batch.topic)),
      );
    const whole = await this.#routesOfRecords(batch);
    const sorted = whole ? undefined : this.#routes.sort(batch, topicAlias(batch.topic));
    this.batchSize = sorted ? RECORDS_PER_ROUTE * Math.max(1, sorted.rows.size) : Infinity;
    for (const { route } of sorted?.alterations ?? []) this.#parts.altered.add(keyOf(route));
    for (const route of sorted?.rows.keys() ?? []) await this.#plan(route);
    return (slot) => {
      const decoding = { batch, slot, isNeeded: new Uint8Array(batch.count) };
      const faults = sorted?.faults ?? new Map<number, BadRecord>();
      if (sorted) this.#addAlterations(sorted, decoding);
      for (const route of whole ?? []) this.#addRecords(route, decoding, faults);
      for (const [route, rows] of sorted?.rows ?? []) this.#addRows(route, decoding, rows);
      for (const record of faults.keys()) decoding.isNeeded[record] = 1;
      for (let record = -1; (record = decoding.isNeeded.indexOf(1, record + 1)) >= 0;)
        this.#records.add(batch, slot, record, {
          fault: faults.get(record),
          origin: sorted?.origins[record],
        });
      this.#limitMemory();
      return faults.size;
    };
  }

  /** Spools the one record of a batch as bad, without decoding it. */
  refuse(batch: RecordBatch, slot: number, fault: BadRecord): void {
    const { format } = this.#parts;
    let origin: Origin | undefined;
    try {
      if (format.hasEnvelope) origin = this.#routes.read(batch, 0)?.source.origin;
    } catch {
      origin = format.originOfFault(batch);
    }
    this.#records.add(batch, slot, 0, { fault, origin });
  }

  /** Completes the files, so that SQL can read them, and begins others. */
  cut(): Spooled {
    for (const { sink, table } of this.#parts.earlyAlterations.due)
      this.#misfits.listOf(sink, table);
    const filled = [...this.#buffers.values()].filter(({ spool }) => spool.rows > 0);
    const spooled = {
      tables: filled.map((each) => each.cut()),
      misfits: this.#misfits,
      records: this.#records,
    };
    this.#records.file.finish();
    this.#lackingRows = 0;
    this.#misfits = this.#newMisfitFile();
    this.#records = this.#newRecordSpool();
    return spooled;
  }

  #newMisfitFile(): MisfitFile {
    return new MisfitFile(this.#directory, (list) => this.#parts.earlyAlterations.giveTo(list));
  }

  #newRecordSpool(): RecordSpool {
    return new RecordSpool(this.#directory, ['key', 'headers', 'value']);
  }

  /** Undefined unless the records have no envelope, and all go to the same tables. */
  async #routesOfRecords(batch: RecordBatch): Promise<Route[] | undefined> {
    const source = this.#sourceOfAll(batch);
    if (!source) return undefined;
    const known = this.#recordRoutes.get(source);
    if (known?.every(({ plannedAt }) => plannedAt === this.#schemaState)) return known;
    const routes = this.#routes.ofSource(source);
    for (const route of routes) await this.#plan(route);
    if (!routes.every(({ buffer }) => buffer)) return undefined;
    const alike = groupBy(routes, ({ buffer }) => buffer && decodingOf(buffer.tablePlan));
    const merged: Route[] = [];
    for (const group of alike) merged.push(await this.#merge(group));
    this.#recordRoutes.set(source, merged);
    return merged;
  }

  #sourceOfAll(batch: RecordBatch): SourceTable | undefined {
    const { format, traits, planner } = this.#parts;
    if (planner.isPerSink)
      return traits.some(({ tableOf }) => tableOf) ? undefined : format.sourceOfAll(batch);
    const { shape } = format.encoding;
    const source = this.#plainSources.get(shape) ?? { origin: NO_ORIGIN, key: [], fields: [] };
    this.#plainSources.set(shape, source);
    return source;
  }

  async #merge(routes: [Route, ...Route[]]): Promise<Route> {
    const [first] = routes;
    if (routes.length === 1) return first;
    const plans = routes.flatMap(({ buffer }) => buffer?.tablePlan ?? []);
    const buffer = this.#bufferOf(await this.#parts.planner.planTogether(plans, first.source));
    const wantsSample = routes.some((route) => route.wantsSample);
    return { ...first, sinks: routes.flatMap(({ sinks }) => sinks), buffer, wantsSample };
  }

  async #plan(route: Route): Promise<void> {
    const { planner, retrier } = this.#parts;
    const { sinks, table, source } = route;
    if (route.plannedAt === this.#schemaState) return;
    route.plannedAt = this.#schemaState;
    if (this.#isHeldBack(route)) return;
    // In an outage the rows wait as misfits, and no more tables are asked for.
    const away = (error: unknown): undefined => {
      this.#isCatalogAway = isRetryable(error);
      ignoreOutage(error);
    };
    const tablePlan = planner.isPerSink
      ? !(table && this.#isCatalogAway) &&
        (await planner.planDirect(sinks[0] ?? 0, table, source).catch(away))
      : await retrier.run('planning', () => planner.planAll());
    route.wantsSample = tablePlan ? tablePlan.fit?.wantsSample : false;
    route.buffer = tablePlan ? this.#bufferOf(tablePlan) : undefined;
    if (!tablePlan && source.declared && this.#parts.format.hasEnvelope)
      this.#parts.altered.add(keyOf(route));
  }

  /** The route then has no plan, until it is planned again. */
  #isHeldBack(route: Route): boolean {
    const { altered } = this.#parts;
    const isHeld = altered.size > 0 && altered.has(keyOf(route));
    if (isHeld) route.buffer = undefined;
    return isHeld;
  }

  #bufferOf(tablePlan: TablePlan): TableBuffer {
    const key = [tablePlan.id, tablePlan.fit?.refusesUnknown, tablePlan.fit?.misfitsUntil].join(
      ' ',
    );
    const { format, spares } = this.#parts;
    const buffer =
      this.#buffers.get(key) ??
      new TableBuffer(
        tablePlan,
        format,
        (layouts) => new SpoolFile(this.#directory, layouts, spares),
      );
    this.#buffers.set(key, buffer);
    return buffer;
  }

  #addRecords(route: Route, decoding: Decoding, faults: Map<number, BadRecord>): void {
    const { batch } = decoding;
    const putAside = (record: number, fault?: BadRecord): void => {
      try {
        const message = this.#parts.planner.isPerSink && this.#routes.read(batch, record);
        if (!message) throw fault ?? new RangeError('a sample gave no row');
        this.width = Math.max(this.width, message.rows.length);
        for (const row of message.rows)
          this.#addMisfit(route, decoding, { ...row, record, origin: NO_ORIGIN, change: message });
      } catch (error) {
        if (!(error instanceof BadRecord)) throw error;
        faults.set(record, error);
      }
    };
    const last = batch.count - 1;
    const isSampled = route.wantsSample === true && (batch.values.lengths[last] ?? -1) >= 0;
    const rest = isSampled ? { ...decoding, batch: { ...batch, count: last } } : decoding;
    route.buffer?.addRecords(rest, putAside);
    this.width = Math.max(this.width, route.buffer?.width ?? 1);
    if (isSampled) putAside(last);
  }

  #addRows(route: Route, decoding: Decoding, rows: RoutedRow[]): void {
    const { source, table } = route;
    const buffer = this.#isHeldBack(route) ? undefined : route.buffer;
    const addMisfit = (row: RoutedRow): void => this.#addMisfit(route, decoding, row);
    this.width = rows.reduce((most, { index }) => Math.max(most, index + 1), this.width);
    for (const { change } of rows) if (change.hasUnavailable) this.#lackingRows++;
    this.#noteTimes(route, rows);
    const sample = route.wantsSample ? rows.at(-1) : undefined;
    const until = buffer?.tablePlan.fit?.misfitsUntil;
    // Whether a table may be emptied depends on what else is in it.
    const isSlow = (row: RoutedRow): boolean =>
      !buffer ||
      (until !== undefined &&
        (row.change.time ?? decoding.batch.timestamps[row.record] ?? 0) <= until) ||
      row === sample ||
      (row.op === 'truncate' &&
        this.#parts.traits[route.sinks[0] ?? 0]?.operations.includes('retract') === true);
    const before = this.#misfits.size;
    for (const row of rows) if (isSlow(row)) addMisfit(row);
    buffer?.addRows(
      decoding,
      rows.filter((row) => !isSlow(row)),
      addMisfit,
    );
    if (!buffer && source.declared && !this.#parts.tried.get(source)?.has(table))
      this.#unplannedBytes += this.#misfits.size - before;
  }

  /** A snapshot's rows are not changes, and some connectors give them no time. */
  #noteTimes(route: Route, rows: RoutedRow[]): void {
    let { oldest = Infinity, newest = 0 } = this.changeTimes.get(route) ?? {};
    for (const { change } of rows) {
      if (!change.time || change.isSnapshot) continue;
      oldest = Math.min(oldest, change.time);
      newest = Math.max(newest, change.time);
    }
    const sink = this.#parts.spec.sinks[route.sinks[0] ?? 0]?.name ?? '';
    if (newest > 0) this.changeTimes.set(route, { sink, table: route.table, oldest, newest });
  }

  /** Before the rows, each of which notes how many came before it. */
  #addAlterations({ alterations }: RoutedBatch, { batch, slot }: Decoding): void {
    for (const { route, alteration, record, time } of alterations) {
      const [offset = 0, sentAt = 0] = [batch.offsets[record], batch.timestamps[record]];
      this.#parts.earlyAlterations.add(this.#listOf(route), {
        ...alteration,
        slot,
        offset,
        time: time ?? sentAt,
      });
    }
  }

  #addMisfit(route: Route, decoding: Decoding, row: RoutedRow): void {
    for (const sink of route.sinks)
      this.#misfits.add(this.#listOf(route, sink), decoding, row.change, row);
  }

  #isTable({ sinks: [sink = 0] }: Route): boolean {
    return this.#parts.traits[sink]?.isTable === true;
  }

  /** A table has one schema for all its rows, where other sinks take each source table's own. */
  #listOf(route: Route, sink = route.sinks[0] ?? 0): MisfitList {
    const { table, source } = route;
    const variant = this.#isTable(route) ? '' : (source.declared?.digest ?? '');
    return this.#misfits.listOf(sink, table, variant);
  }

  /** The largest go to disk first, so that row groups stay few. */
  #limitMemory(): void {
    const spools = [...this.#buffers.values()].map(({ spool }) => spool);
    let held = spools.reduce((sum, { bufferedBytes }) => sum + bufferedBytes, 0);
    if (held < MAX_BUFFERED_BYTES || spools.length === 1) return;
    for (const spool of spools.sort((a, b) => b.bufferedBytes - a.bufferedBytes)) {
      if (held < MAX_BUFFERED_BYTES / 2) return;
      held -= spool.bufferedBytes;
      spool.release();
    }
  }
}
