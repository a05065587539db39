/** Keeps tables healthy: those that are declared, and each pipeline's own. */
import type { Maintenance } from '../../../crds/maintenance.ts';
import type { Resources } from '../../../crds/resources.ts';
import { durationMs } from '../../../crds/units.ts';
import { type Catalog, formatIdentifier, type Table } from '../../../iceberg/catalog/catalog.ts';
import { findTable, reloadTable } from '../../../iceberg/catalog/ensure.ts';
import { hasCode, IcebergError, messageOf } from '../../../iceberg/errors.ts';
import {
  compact,
  type Compacted,
  type CompactionRequest,
  nothingCompacted,
} from '../../../iceberg/maintenance/compaction.ts';
import { expireSnapshots } from '../../../iceberg/maintenance/expiry.ts';
import { rewriteManifests } from '../../../iceberg/maintenance/manifests.ts';
import { migrate } from '../../../iceberg/maintenance/migration.ts';
import { removeOrphans } from '../../../iceberg/maintenance/orphans.ts';
import { retentionOf } from '../../../iceberg/maintenance/removals.ts';
import { MAIN_BRANCH } from '../../../iceberg/spec/metadata.ts';
import { migratingColumns, migrationsOf } from '../../../iceberg/spec/migrations.ts';
import { checkFilesArePlain } from '../../../iceberg/table/appendable.ts';
import { refuseEncrypted, signOfEncryption } from '../../../iceberg/table/encryption.ts';
import { Catalogs } from '../../config/catalogs.ts';
import { isScratchFull } from '../../model/errors.ts';
import type { Progress } from '../../model/progress.ts';
import { awaitedFiles, publishedBranches } from '../../sinks/iceberg/receipts.ts';
import { diskRoom } from '../../spool/disk.ts';
import { WORKING_SETTINGS } from '../../transform/engine/allowance.ts';
import { Engine } from '../../transform/engine/engine.ts';
import { foldingOf, ledgerOrphans } from './ledger.ts';
import { type MaintenanceTarget, type Selection, targetsOf } from './targets.ts';

const DEFAULT_ORPHAN_AGE = '3d';
const DEFAULT_VERSION_AGE = '1d';
const FULL_DISK =
  'the disk under TMPDIR is full; free some of it, or raise ephemeral-storage in spec.maintenance.pod.resources.requests: ';

export interface MaintainRequest extends Selection {
  resources: Resources;
  warehouse?: string | undefined;
  dryRun?: boolean | undefined;
  /** In place of what the resources say. */
  overrides?: Partial<Maintenance>;
  /** The time that ages are counted from. */
  now?: number;
  progress?: Progress | undefined;
}

export interface TableReport extends Compacted {
  table: string;
  manifestsMerged: number;
  snapshotsExpired: number;
  /** Those that only the expired snapshots used. */
  filesDeleted: number;
  orphans: string[];
  notes: string[];
  /** Those of the notes that tell of work which was left undone. */
  skipped: string[];
  errors: string[];
}

/** One table's failure does not hold up the others. */
export async function* maintain(request: MaintainRequest): AsyncGenerator<TableReport> {
  const catalogs = new Catalogs(request.resources, request.warehouse);
  // A second thread would hold a second row group of each file, and take a core from ingestion.
  const engine = await Engine.open({ ...WORKING_SETTINGS, threads: '1' });
  try {
    for await (const target of targetsOf(request.resources, catalogs, request)) {
      yield await new TableMaintenance(target, engine, request).run(catalogs);
    }
  } finally {
    await catalogs.close();
    await engine.close();
  }
}

class TableMaintenance {
  readonly #target: MaintenanceTarget;
  readonly #settings: Partial<Maintenance>;
  readonly #engine: Engine;
  readonly #dryRun: boolean | undefined;
  readonly #now: number | undefined;
  readonly #progress: Progress | undefined;
  readonly #report: TableReport;
  #mayDelete = true;

  constructor(
    target: MaintenanceTarget,
    engine: Engine,
    { overrides, dryRun, now, progress }: MaintainRequest,
  ) {
    this.#target = target;
    this.#settings = { ...target.settings, ...overrides };
    this.#engine = engine;
    this.#dryRun = dryRun;
    this.#now = now;
    this.#progress = progress;
    this.#report = {
      table: formatIdentifier(target.identifier),
      ...{ ...nothingCompacted(), manifestsMerged: 0, snapshotsExpired: 0, filesDeleted: 0 },
      ...{ orphans: [], notes: [], skipped: [], errors: [] },
    };
  }

  /** Each step starts from the table as it then is, so one that fails does not stop the next. */
  async run(catalogs: Catalogs): Promise<TableReport> {
    const { namespace, catalog: name, identifier } = this.#target;
    const catalog = await catalogs.open(namespace, name);
    const steps = {
      retention: (table: Table) => this.#retain(catalog, table),
      compaction: (table: Table) => this.#compact(catalog, table),
      migration: (table: Table) => this.#migrate(catalog, table),
      expiry: (table: Table) => this.#expire(catalog, table),
      'orphan removal': (table: Table) => this.#sweep(catalog, table),
    };
    let table: Table | undefined;
    for (const [step, work] of Object.entries(steps)) {
      if (step === 'retention' && !this.#settings.retention) continue;
      if (step === 'migration' && table && migrationsOf(table.metadata).size === 0) continue;
      this.#progress?.(() => {
        const { table: name, filesRewritten: files } = this.#report;
        return `${name}: ${step}${files > 0 ? `, ${files} files rewritten` : ''}`;
      });
      try {
        table = await (table ? reloadTable(catalog, table) : findTable(catalog, identifier));
        if (!table) return { ...this.#report, notes: ['it does not exist'] };
        refuseEncrypted(this.#report.table, signOfEncryption(table.metadata));
        await checkFilesArePlain(table);
        await work(table);
      } catch (error) {
        const cause = `${isScratchFull(error) ? FULL_DISK : ''}${messageOf(error)}`;
        if (hasCode(error, 'Unsupported')) this.#skip(step, cause);
        else this.#report.errors.push(`${step} failed: ${cause}`);
      }
    }
    return this.#report;
  }

  #skip(work: string, cause: string): void {
    const { notes, skipped } = this.#report;
    for (const list of [notes, skipped]) list.push(`${work} was skipped: ${cause}`);
  }

  #ago(age: string): number {
    return (this.#now ?? Date.now()) - durationMs(age);
  }

  async #retain(catalog: Catalog, loaded: Table): Promise<void> {
    const { column = '', olderThan = '0s' } = this.#settings.retention ?? {};
    const removal = retentionOf(loaded, column, this.#ago(olderThan));
    const lack = `the table has no column ${column}`;
    if (!removal) throw new IcebergError(this.#target.isDynamic ? 'Unsupported' : 'Invalid', lack);
    let table = loaded;
    for (const branch of branchesOf(table)) {
      const request = { ...this.#requestFor(catalog, branch), removal };
      table = await this.#engine.use((connection) =>
        compact(table, { ...request, connection }, this.#report),
      );
    }
  }

  #requestFor(catalog: Catalog, branch: string): Omit<CompactionRequest, 'connection'> {
    const scratch = { scratchDirectory: this.#engine.directory, diskBytes: diskRoom() };
    return { catalog, branch, dryRun: this.#dryRun, ...scratch };
  }

  async #compact(catalog: Catalog, loaded: Table): Promise<void> {
    const { keepDetailFor } = this.#target;
    let table = loaded;
    for (const branch of branchesOf(table)) {
      const request = this.#requestFor(catalog, branch);
      const revision =
        keepDetailFor === undefined ? undefined : foldingOf(table, this.#ago(keepDetailFor));
      if (this.#settings.compact !== false) {
        table = await this.#engine.use((connection) =>
          compact(table, { ...request, connection, revision }, this.#report),
        );
      }
      const rewritten = await rewriteManifests(table, request);
      this.#report.manifestsMerged += rewritten.merged;
      ({ table } = rewritten);
    }
  }

  /** Compaction has done most of its rewriting, unless that is off. */
  async #migrate(catalog: Catalog, table: Table): Promise<void> {
    const isCounted = this.#dryRun === true && this.#settings.compact !== false;
    const done = isCounted ? nothingCompacted() : this.#report;
    const request = this.#requestFor(catalog, MAIN_BRANCH);
    const isEnded = await this.#engine.use((connection) =>
      migrate(table, { ...request, connection }, done),
    );
    const names = migratingColumns(table.metadata).map(({ name }) => `"${name}"`);
    if (isEnded)
      this.#report.notes.push(`${this.#dryRun ? 'would migrate' : 'migrated'} ${names.join(', ')}`);
  }

  async #expire(catalog: Catalog, table: Table): Promise<void> {
    const { expireSnapshotsOlderThan: age, retainSnapshots: minSnapshots } = this.#settings;
    const retention = { maxAgeMs: age === undefined ? undefined : durationMs(age), minSnapshots };
    const { snapshots, files, refusal } = await expireSnapshots(table, {
      catalog,
      dryRun: this.#dryRun,
      now: this.#ago('0s'),
      ...retention,
    });
    this.#report.snapshotsExpired = snapshots;
    this.#report.filesDeleted = files;
    this.#mayDelete = refusal === undefined;
    if (refusal !== undefined) this.#skip('deleting files', refusal);
  }

  async #sweep(catalog: Catalog, table: Table): Promise<void> {
    // It would list ever more files, and could delete none.
    if (!this.#mayDelete) return;
    const {
      removeOrphansOlderThan: age = DEFAULT_ORPHAN_AGE,
      expireSnapshotsOlderThan: versionAge = DEFAULT_VERSION_AGE,
    } = this.#settings;
    this.#report.orphans = await removeOrphans(table, {
      catalog,
      dryRun: this.#dryRun,
      // A snapshot on main would keep it from being fast-forwarded to a pipeline's branch.
      branch: publishedBranches(table.metadata)[0],
      olderThan: this.#ago(age),
      versionsOlderThan: this.#ago(versionAge),
      isAwaited: ({ metadata }) => awaitedFiles(metadata.properties),
      ...(this.#target.keepDetailFor !== undefined && ledgerOrphans(durationMs(age))),
    });
  }
}

function branchesOf({ metadata }: Table): Set<string> {
  return new Set([MAIN_BRANCH, ...publishedBranches(metadata)]);
}
