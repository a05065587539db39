/** Which of a dynamic sink's tables have rows of a source table. */
import { placeholdersIn } from '../../crds/name-pattern.ts';
import type { Table } from '../../iceberg/catalog/catalog.ts';
import type { TableSources } from '../model/ledger/mirrors.ts';
import { LedgerState, type Origin } from '../model/ledger/state.ts';
import { spanOf } from '../model/span.ts';
import { originName } from '../transform/sql/metadata.ts';
import type { PlannerParts } from './planner.ts';

/** Stands for any value in a table's name. */
const ANY = 'anyvalue0';

type Parts = Pick<PlannerParts, 'spec' | 'traits'> & {
  ledger: { state: LedgerState; table: Table };
};

export class SourceTables {
  readonly #parts: Parts;
  /** By sink and source table. The ledger lacks those of checkpoints that are not yet decided. */
  readonly #tables = new Map<string, { names: Set<string>; asOf?: Table }>();

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  add(sink: number, origin: Origin, table: string): void {
    this.#entryOf(sink, origin).names.add(table);
  }

  tablesOf(sink: number, origin: Origin, topic: string): ReadonlySet<string> {
    const { spec, ledger } = this.#parts;
    const entry = this.#entryOf(sink, origin);
    if (entry.asOf === ledger.table) return entry.names;
    const [{ state }, name = ''] = [ledger, spec.sinks[sink]?.name];
    const pattern = this.#patternOf(sink, origin, topic);
    for (const table of state.tablesOf(name).filter((each) => !entry.names.has(each))) {
      const known = state.mirrors.sourcesOf({ sink: name, table });
      const isFed = known && hasOrigin(known, origin);
      if (isFed === true || (!known?.isComplete && pattern?.test(table))) entry.names.add(table);
    }
    entry.asOf = ledger.table;
    return entry.names;
  }

  #entryOf(sink: number, origin: Origin): { names: Set<string>; asOf?: Table } {
    const key = `${sink}/${originName(origin)}`;
    const entry = this.#tables.get(key) ?? { names: new Set() };
    this.#tables.set(key, entry);
    return entry;
  }

  /** For the tables whose sources the ledger does not know. Undefined for a source table that is excluded. */
  #patternOf(sink: number, origin: Origin, topic: string): RegExp | undefined {
    const { spec, traits } = this.#parts;
    const { namespace = '', table = '' } = spec.sinks[sink]?.iceberg?.dynamic ?? {};
    const placeholders = placeholdersIn(`${namespace}.${table}`);
    const row = Buffer.from(
      JSON.stringify(Object.fromEntries(placeholders.map((name) => [name, ANY]))),
    );
    const name = traits[sink]?.tableOf?.(() => spanOf(row), origin, topic);
    return name === undefined
      ? undefined
      : new RegExp(`^${name.replaceAll(/[.$]/g, '\\$&').replaceAll(ANY, '[^.]+')}$`);
  }
}

export function hasOrigin({ snapshots }: TableSources, origin: Origin): boolean {
  return Object.keys(snapshots).some((id) => id.slice(id.indexOf('/') + 1) === originName(origin));
}
