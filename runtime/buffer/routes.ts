/** Sorts a batch's rows by the table that they are for. */
import { type Row, TRUNCATION } from '../formats/envelopes/message.ts';
import type { Alteration } from '../formats/envelopes/mysql-ddl.ts';
import type { Format, Message, SourceTable } from '../formats/format.ts';
import { namesIn } from '../formats/json/outline.ts';
import { jsonOf } from '../formats/transcoding.ts';
import { BadRecord } from '../model/bad-record.ts';
import type { Origin } from '../model/ledger/state.ts';
import { isWrite, type SinkTraits } from '../model/rows.ts';
import type { RecordBatch } from '../model/source.ts';
import type { Span } from '../model/span.ts';
import type { PlacedRow } from '../transform/change-columns.ts';
import type { TableBuffer } from '../transform/table-buffer.ts';
import type { PlannerParts } from './planner.ts';
import { rowChooser, type RowChooser } from './row-chooser.ts';
import { SourceTables } from './source-tables.ts';

/** Names that a sink has not written to, of which the filters may still rule out any number. */
const MAX_NEW_NAMES = 20_000;

/** The way from one source table to one table of some sinks. */
export interface Route {
  sinks: number[];
  table: string;
  source: SourceTable;
  /** Undefined while its rows are misfits. */
  buffer?: TableBuffer | undefined;
  /** One row of each batch is to be a misfit, so that the table learns of the source's schema. */
  wantsSample?: boolean;
  /** The number of the schemas' state in which it was planned. */
  plannedAt?: number;
}

export interface RoutedRow extends PlacedRow {
  change: Message;
}

export class RoutedBatch {
  readonly rows = new Map<Route, RoutedRow[]>();
  readonly alterations: {
    route: Route;
    alteration: Alteration;
    record: number;
    time: number | undefined;
  }[] = [];
  /** By record. */
  readonly faults = new Map<number, BadRecord>();
  /** By record, under an envelope. */
  readonly origins: Origin[] = [];
  #last: { route: Route; rows: RoutedRow[] } | undefined;

  add(route: Route, row: RoutedRow): void {
    if (this.#last?.route !== route) {
      const rows = this.rows.get(route) ?? [];
      if (rows.length === 0) this.rows.set(route, rows);
      this.#last = { route, rows };
    }
    this.#last.rows.push(row);
  }

  /** Takes back any rows of the latest record, so that a message is kept whole or not at all. */
  refuse(record: number, fault: BadRecord): void {
    this.faults.set(record, fault);
    if (this.#last?.rows.at(-1)?.record !== record) return;
    this.#last = undefined;
    for (const [route, rows] of this.rows) {
      while (rows.at(-1)?.record === record) rows.pop();
      if (rows.length === 0) this.rows.delete(route);
    }
  }
}

interface Outlet {
  sinks: number[];
  traits: SinkTraits | undefined;
  rowsOf: RowChooser;
  /** For upserts of changes, the row's fields that name its table. */
  nameFields: string[];
  routes: Map<SourceTable, Map<string, Route>>;
  names: Set<string>;
  maxNames: number;
  /** The next row most likely takes it too. */
  last?: Route;
}

export class Routes {
  readonly #format: Format;
  readonly #sourceTables: SourceTables;
  readonly #outlets: Outlet[];
  readonly #keyNames: string[] | undefined;

  /** @param keyNames as for `Format.read` */
  constructor(
    {
      format,
      traits,
      spec,
      sourceTables,
    }: Pick<PlannerParts, 'format' | 'traits' | 'spec'> & { sourceTables: SourceTables },
    groups: number[][],
    keyNames: string[] | undefined,
  ) {
    this.#format = format;
    this.#sourceTables = sourceTables;
    this.#keyNames = keyNames;
    this.#outlets = groups.map((sinks) => {
      const [first = 0] = sinks;
      const maxNames = MAX_NEW_NAMES + (spec.sinks[first]?.iceberg?.dynamic?.maxTables ?? 0);
      const upsertsChanges = spec.sinks[first]?.iceberg?.mode === 'upsert' && format.hasEnvelope;
      const nameFields = upsertsChanges ? (traits[first]?.nameFields ?? []) : [];
      const rowsOf = rowChooser(spec, first, traits[first]);
      return {
        sinks,
        traits: traits[first],
        rowsOf,
        nameFields,
        routes: new Map(),
        names: new Set(),
        maxNames,
      };
    });
  }

  /** One for each group of sinks. */
  ofSource(source: SourceTable): Route[] {
    return this.#outlets.map((outlet) => routeOf(outlet, source, ''));
  }

  /** @throws BadRecord */
  read(batch: RecordBatch, record: number): Message | undefined {
    return this.#format.read(batch, record, this.#keyNames);
  }

  /** @param topic as `_topic` gives it */
  sort(batch: RecordBatch, topic: string): RoutedBatch {
    const sorted = new RoutedBatch();
    const { hasEnvelope } = this.#format;
    for (let record = 0; record < batch.count; record++) {
      try {
        const message = this.read(batch, record);
        if (message && hasEnvelope) sorted.origins[record] = message.source.origin;
        if (message) this.#sortMessage(message, record, topic, sorted);
      } catch (error) {
        if (!(error instanceof BadRecord)) throw error;
        sorted.refuse(record, error);
        if (hasEnvelope) sorted.origins[record] ??= this.#format.originOfFault(batch);
      }
    }
    return sorted;
  }

  #sortMessage(message: Message, record: number, topic: string, sorted: RoutedBatch): void {
    const { origin, key } = message.source;
    for (const outlet of this.#outlets) {
      for (const { op, index, data, before } of outlet.rowsOf(message)) {
        const row = { op, index, data, before, change: message, record, origin, key };
        if (outlet.nameFields.length > 0) this.#bindByField(outlet, row, topic, sorted);
        else this.#bind(outlet, row, topic, sorted);
      }
      if (!message.alterations || !outlet.traits?.isShapedByRecords) continue;
      for (const alteration of message.alterations)
        for (const route of this.#routesOfTable(outlet, alteration.origin, topic))
          sorted.alterations.push({ route, alteration, record, time: message.time });
    }
  }

  #routesOfTable(outlet: Outlet, origin: Origin, topic: string): Route[] {
    const source = { origin, key: [], fields: [] };
    if (outlet.nameFields.length > 0) {
      const tables = this.#sourceTables.tablesOf(outlet.sinks[0] ?? 0, origin, topic);
      return Array.from(tables, (table) => routeOf(outlet, source, table));
    }
    const change = { source, rows: [] };
    const route = this.#find(outlet, { ...TRUNCATION, op: 'retract', change }, topic);
    return route ? [route] : [];
  }

  #bind(outlet: Outlet, row: RoutedRow, topic: string, sorted: RoutedBatch): Route | undefined {
    const route = this.#find(outlet, row, topic);
    if (route) sorted.add(route, row);
    return route;
  }

  /** A removal that cannot say which table has its row goes to all that have rows of its source table. */
  #bindByField(outlet: Outlet, row: RoutedRow, topic: string, sorted: RoutedBatch): void {
    const { op, origin, change } = row;
    const [sink = 0] = outlet.sinks;
    if (namesNoTable(row, outlet.nameFields)) {
      for (const table of this.#sourceTables.tablesOf(sink, origin, topic))
        sorted.add(routeOf(outlet, change.source, table), row);
      return;
    }
    const route = this.#bind(outlet, row, topic, sorted);
    if (route && isWrite(op)) this.#sourceTables.add(sink, origin, route.table);
  }

  /** Undefined for a row that may say too little to name its table. */
  #find(outlet: Outlet, row: Row & { change: Message }, topic: string): Route | undefined {
    const { source, followsDelete } = row.change;
    try {
      const tableOf = outlet.traits?.tableOf;
      const table = tableOf ? tableOf(lazyJsonOf(row), source.origin, topic) : '';
      return table === undefined ? undefined : routeOf(outlet, source, table);
    } catch (error) {
      if (error instanceof BadRecord && (followsDelete === true || row.op === 'retract'))
        return undefined;
      throw error;
    }
  }
}

function lazyJsonOf({ data }: Row): () => Span {
  return () => jsonOf(data);
}

/** Only the key of a partial removal can be trusted, and a tombstone has no more. */
function namesNoTable({ op, data, change }: RoutedRow, nameFields: string[]): boolean {
  const { source, isPartial, followsDelete } = change;
  if (isWrite(op) || followsDelete) return false;
  const trusted = source.isKeyOnly ? namesIn(data) : isPartial && source.key;
  return (
    op === 'truncate' ||
    (Array.isArray(trusted) && !nameFields.every((name) => trusted.includes(name)))
  );
}

function routeOf(outlet: Outlet, source: SourceTable, table: string): Route {
  const { last } = outlet;
  return last?.source === source && last.table === table
    ? last
    : (outlet.last = findOrAddRoute(outlet, source, table));
}

function findOrAddRoute(
  { sinks, routes, names, maxNames }: Outlet,
  source: SourceTable,
  table: string,
): Route {
  const known = routes.get(source)?.get(table);
  if (known) return known;
  if (!names.has(table) && names.size >= maxNames)
    throw new BadRecord(
      'NoTable',
      `one checkpoint has names for more than ${MAX_NEW_NAMES} new tables`,
    );
  const route = { sinks, table, source };
  names.add(table);
  routes.set(source, (routes.get(source) ?? new Map<string, Route>()).set(table, route));
  return route;
}
