import {
  deadLetterTable,
  ledgerCatalogName,
  pipelineId,
  type TargetName,
} from '../../crds/pipeline-tables.ts';
import { evolves, type IcebergSinkSpec } from '../../crds/iceberg-sink.ts';
import { SpecError } from '../../crds/problems.ts';
import type { Resources } from '../../crds/resources.ts';
import type { StreamingPipeline } from '../../crds/streaming-pipeline.ts';
import type { Catalog, Table } from '../../iceberg/catalog/catalog.ts';
import { ensureTable, findTable } from '../../iceberg/catalog/ensure.ts';
import { MAIN_BRANCH } from '../../iceberg/spec/metadata.ts';
import type { Catalogs } from '../config/catalogs.ts';
import { openDeclaredTable } from './declared-table.ts';
import { Target } from './target.ts';

/** The tables that a pipeline writes to. */
export class Targets {
  /** By sink, and undefined for one that names no table. Sinks that name the same branch of a table share a target. */
  readonly bySink: (Target | undefined)[] = [];
  deadLetters: Target | undefined;
  readonly #catalogs: Catalogs;
  readonly #pipeline: StreamingPipeline;

  /** With no sinks' targets; it can still `find` those that a ledger names. */
  constructor(catalogs: Catalogs, pipeline: StreamingPipeline) {
    this.#catalogs = catalogs;
    this.#pipeline = pipeline;
  }

  /** Creates the tables that are missing. */
  static async open(
    catalogs: Catalogs,
    resources: Resources,
    pipeline: StreamingPipeline,
  ): Promise<Targets> {
    const targets = new Targets(catalogs, pipeline);
    for (const { iceberg } of pipeline.spec.sinks) {
      if (!iceberg?.tableRef) {
        targets.bySink.push(undefined);
        continue;
      }
      const declared = resources.table(pipeline.metadata.namespace, iceberg.tableRef.name);
      const target = await targets.#target(
        declared.spec.catalogRef.name,
        iceberg.branch,
        (catalog) => openDeclaredTable(catalog, resources, declared),
      );
      const shared = targets.bySink.findIndex((other) => other?.is(target.name));
      const other = pipeline.spec.sinks[shared]?.iceberg;
      if (other && !canShare(other, iceberg)) {
        const message =
          'two sinks of one table need the same mode and versionColumn, and no schemaEvolution';
        throw new SpecError([
          resources.problemAt(pipeline, ['spec', 'sinks', targets.bySink.length], message),
        ]);
      }
      targets.bySink.push(targets.bySink[shared] ?? target);
    }
    if (pipeline.spec.badRecords.policy === 'DeadLetter') {
      const { identifier, definition } = deadLetterTable(pipeline);
      const catalogName = ledgerCatalogName(resources, pipeline);
      targets.deadLetters = await targets.#target(catalogName, MAIN_BRANCH, (catalog) =>
        ensureTable(catalog, identifier, definition),
      );
    }
    return targets;
  }

  get all(): Target[] {
    return [...new Set([...this.bySink, this.deadLetters])].filter(
      (target) => target !== undefined,
    );
  }

  async refresh(): Promise<void> {
    await Promise.all(this.all.map((target) => target.refresh()));
  }

  /** A target of an earlier checkpoint, even one that the spec has dropped; undefined if it is gone. */
  async find(name: TargetName): Promise<Target | undefined> {
    const known = this.all.find((target) => target.is(name));
    if (known) return known;
    const catalog = await this.catalog(name.catalog);
    const table = await findTable(catalog, name.identifier);
    if (table?.metadata['table-uuid'] !== name.uuid) return undefined;
    return this.of(name.catalog, name.branch, table);
  }

  catalog(name: string): Promise<Catalog> {
    return this.#catalogs.open(this.#pipeline.metadata.namespace, name);
  }

  /** For a table that was chosen by a record. */
  of(catalogName: string, branch: string, table: Table): Promise<Target> {
    return this.#target(catalogName, branch, () => Promise.resolve(table));
  }

  async #target(
    catalogName: string,
    branch: string,
    load: (catalog: Catalog) => Promise<Table>,
  ): Promise<Target> {
    const catalog = await this.catalog(catalogName);
    const address = { pipelineId: pipelineId(this.#pipeline), catalogName, branch };
    return new Target(catalog, await load(catalog), address);
  }
}

function canShare(a: IcebergSinkSpec, b: IcebergSinkSpec): boolean {
  return a.mode === b.mode && a.versionColumn === b.versionColumn && !evolves(a) && !evolves(b);
}
