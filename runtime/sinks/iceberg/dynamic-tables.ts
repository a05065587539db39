/** Finds the table for each pile, and creates or evolves it as far as the sink allows. */
import type { DynamicSpec, IcebergSinkSpec } from '../../../crds/iceberg-sink.ts';
import { evolves } from '../../../crds/iceberg-sink.ts';
import type { Sink } from '../../../crds/pipeline-sinks.ts';
import { type Catalog, parseIdentifier, type Table } from '../../../iceberg/catalog/catalog.ts';
import { ensureTable, findTable } from '../../../iceberg/catalog/ensure.ts';
import { hasCode } from '../../../iceberg/errors.ts';
import { currentSchema } from '../../../iceberg/spec/metadata.ts';
import type { Field } from '../../../iceberg/spec/types.ts';
import { checkAppendable } from '../../../iceberg/table/appendable.ts';
import { stopAtDamage } from '../../commit/stop-at-damage.ts';
import { BadRecord } from '../../model/bad-record.ts';
import { checkNotAhead } from '../../commit/open-ledger.ts';
import type { DynamicTable } from '../../model/ledger/state.ts';
import { dropped } from './damage.ts';
import type { Target } from './target.ts';
import type { Decoding } from '../../changes/pile-spool.ts';
import type { Pile } from '../../schema/misfit-file.ts';
import { type Census, takeCensus } from '../../changes/census.ts';
import { definitionOf, keyOf } from '../../schema/definition.ts';
import { Fitting } from '../../schema/fitting.ts';
import { sift } from '../../changes/sift.ts';
import type { Sitting } from '../../schema/misfits.ts';

const MAX_EVOLUTION_ATTEMPTS = 8;

export interface Settled {
  target: Target;
  table: Table;
  key: string[];
  /** The types in which the source has its fields. */
  sourceFields: Field[];
  decoding: Decoding;
}

export class Destinations {
  readonly newTables: DynamicTable[] = [];
  readonly #sitting: Sitting;
  /** The sink that has written to each dynamic table, by catalog, branch and name. */
  readonly #owners = new Map<string, Sink>();
  readonly #chosen: Target[] = [];

  constructor(sitting: Sitting) {
    this.#sitting = sitting;
    const { pipeline, ledger } = sitting.context;
    for (const sink of pipeline.spec.sinks.filter(({ iceberg }) => iceberg?.dynamic)) {
      for (const name of ledger.state.tablesOf(sink.name))
        this.#owners.set(addressOf(sink, name), sink);
    }
  }

  /**
   * Undefined if there is nothing to write.
   * @throws BadRecord if the whole pile is refused
   */
  async settle(pile: Pile): Promise<Settled | undefined> {
    const { pipeline, targets } = this.#sitting.context;
    const [sink, named] = [pipeline.spec.sinks[pile.sink], targets.bySink[pile.sink]];
    const { iceberg } = sink ?? {};
    if (!sink || !iceberg) throw new RangeError(`sink ${pile.sink} has no table`);
    await sift(this.#sitting, pile, named ? currentSchema(named.table.metadata).fields : []);
    const census = await takeCensus(this.#sitting, pile);
    if (census.isEmpty && pile.alterations.length === 0) return undefined;
    const catalog = await targets.catalog(
      named?.name.catalog ?? iceberg.dynamic?.catalogRef.name ?? '',
    );
    const target =
      named ??
      (iceberg.dynamic &&
        (await this.#choose(catalog, census, { sink, iceberg, dynamic: iceberg.dynamic })));
    if (!target) return undefined;
    const { fitting, table } = await this.#fit(catalog, target, census, iceberg);
    const { sourceFields, decoding } = fitting;
    return census.isEmpty
      ? undefined
      : {
          target,
          table,
          key: keyOf(table, iceberg, fitting.computedNames),
          sourceFields,
          decoding,
        };
  }

  /** Nothing looked at the dynamic tables when the partitions were taken over. */
  async checkLedger(): Promise<void> {
    if (this.#chosen.length === 0) return;
    const state = await this.#sitting.context.ledger.refresh();
    for (const range of this.#sitting.intake.ranges)
      checkNotAhead(this.#chosen, range, state.position(range));
  }

  async #choose(
    catalog: Catalog,
    census: Census,
    { sink, iceberg, dynamic }: { sink: Sink; iceberg: IcebergSinkSpec; dynamic: DynamicSpec },
  ): Promise<Target | undefined> {
    const { targets } = this.#sitting.context;
    const { name } = census.pile;
    const owner = this.#owners.get(addressOf(sink, name));
    if (
      !owner &&
      [...this.#owners.values()].filter((each) => each === sink).length >= dynamic.maxTables
    ) {
      throw noTable(`the sink ${sink.name} already writes to its maxTables, ${dynamic.maxTables}`);
    }
    const table = await this.#open(catalog, census, { iceberg, dynamic }).catch(
      (error: unknown) => {
        throw hasCode(error, 'Invalid', 'Unsupported', 'Rejected') ? noTable(error.message) : error;
      },
    );
    if (!table) return undefined;
    const target = await targets.of(dynamic.catalogRef.name, iceberg.branch, table);
    if (
      (owner ?? sink) !== sink ||
      [...targets.all, ...this.#chosen].some((other) => other.is(target.name))
    ) {
      throw noTable(`${name} is written by another sink, or under another name`);
    }
    this.#chosen.push(target);
    this.#owners.set(addressOf(sink, name), sink);
    if (!owner) this.newTables.push({ sink: sink.name, name });
    return target;
  }

  async #open(
    catalog: Catalog,
    census: Census,
    { iceberg, dynamic }: { iceberg: IcebergSinkSpec; dynamic: DynamicSpec },
  ): Promise<Table | undefined> {
    const { name } = census.pile;
    const identifier = parseIdentifier(name);
    const found = await findTable(catalog, identifier);
    if (found) {
      checkAppendable(found, iceberg.branch);
      return found;
    }
    const { context } = this.#sitting;
    const branch = { catalog: dynamic.catalogRef.name, identifier, branch: iceberg.branch };
    const record = context.ledger.state.target(branch);
    if (record) await stopAtDamage(context, [dropped(branch, record)]);
    if (!dynamic.autoCreate) throw noTable(`${name} does not exist, and autoCreate is off`);
    if (census.written.length === 0) return undefined;
    if (!dynamic.createOnSnapshot && census.written.every(({ isSnapshot }) => isSnapshot)) {
      throw noTable(`${name} does not exist, and createOnSnapshot is off`);
    }
    const fitting = await Fitting.of(this.#sitting, census, undefined);
    return ensureTable(catalog, identifier, definitionOf(fitting, census, { iceberg, dynamic }));
  }

  /** Pods that race each work from the table as the winner left it, and so agree. */
  async #fit(
    catalog: Catalog,
    target: Target,
    census: Census,
    iceberg: IcebergSinkSpec,
  ): Promise<{ fitting: Fitting; table: Table }> {
    for (let attempt = 1; ; attempt++) {
      const { table } = target;
      const fitting = await Fitting.of(this.#sitting, census, table);
      const change = evolves(iceberg) ? fitting.changeTo(table) : undefined;
      if (!change) return { fitting, table };
      try {
        const evolved = await catalog.commit(table, change);
        target.table = evolved;
        if (currentSchema(evolved.metadata)['schema-id'] !== table.metadata['current-schema-id']) {
          this.#sitting.context.log.info({ table: target.toString() }, 'evolved the schema');
        }
        return { fitting, table: evolved };
      } catch (error) {
        if (
          !hasCode(error, 'CommitConflict', 'CommitUnknown') ||
          attempt === MAX_EVOLUTION_ATTEMPTS
        )
          throw error;
        await target.refresh();
      }
    }
  }
}

function addressOf({ iceberg }: Sink, name: string): string {
  return JSON.stringify([iceberg?.dynamic?.catalogRef.name, iceberg?.branch, name]);
}

function noTable(message: string): BadRecord {
  return new BadRecord('NoTable', message);
}
