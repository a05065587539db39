/**
 * Rewrites small files, and those that deletes reach. The new files take the sequence number of the
 * snapshot that was read, so equality deletes that are committed meanwhile still apply to them.
 */
import type { DuckDBConnection } from '@duckdb/node-api';
import { type Catalog, formatIdentifier, type Table } from '../catalog/catalog.ts';
import { reloadTable } from '../catalog/ensure.ts';
import type { ManifestEntry } from '../manifest/manifest-reader.ts';
import { LINEAGE_FIELDS } from '../parquet/live-rows.ts';
import { selectSurvivors } from '../parquet/survivors.ts';
import { withWorkspace } from '../parquet/workspace.ts';
import { writeDataFiles } from '../parquet/writer.ts';
import type { DataFile } from '../spec/data-file.ts';
import { currentSchema, hasLineage, headOf, type TableMetadata } from '../spec/metadata.ts';
import { rewriteFiles } from '../table/actions.ts';
import type { CommitDetails } from '../table/commit.ts';
import { checkCommittable } from '../table/appendable.ts';
import { DeleteIndex, EVERYWHERE, isData, scopeOf } from '../table/delete-index.ts';
import { refuseEncrypted, signInFiles } from '../table/encryption.ts';
import { FilesRemoved, newStamp, stampedPrefix } from '../table/orphan-fence.ts';
import { liveEntries } from '../table/scan.ts';
import { type Bin, planCompaction, sizeOf, spentDeletes } from './compaction-plan.ts';

/** A run that is cut short keeps what it has committed. */
const COMMIT_BYTES = 8 * 2 ** 30;
const MAX_PASSES = 4;

/** Changes rows as they are rewritten. */
export interface Revision {
  isDue(entry: ManifestEntry): boolean;
  sql(rows: string): string;
  details(current: Table): CommitDetails;
}

export interface CompactionRequest {
  catalog: Catalog;
  branch: string;
  connection: DuckDBConnection;
  scratchDirectory: string;
  dryRun?: boolean | undefined;
  revision?: Revision | undefined;
}

export interface Compacted {
  filesRewritten: number;
  filesWritten: number;
  deleteFilesDropped: number;
}

/** Another writer has done something to a bin's files that the rewritten rows would undo. */
class Overtaken extends Error {
  override readonly name = 'Overtaken';
}

/** Adds what it does to `done` as it goes, and returns the table as it then is. */
export async function compact(
  loaded: Table,
  request: CompactionRequest,
  done: Compacted,
): Promise<Table> {
  checkCommittable(loaded, request.branch);
  for (let pass = 1, table = loaded; ; pass++) {
    try {
      const compaction = new Compaction(table, request, done);
      const isFinished = await compaction.run();
      table = compaction.table;
      if (isFinished || pass === MAX_PASSES) return table;
    } catch (error) {
      const mayRedo = error instanceof Overtaken || error instanceof FilesRemoved;
      if (!mayRedo || pass === MAX_PASSES) throw error;
      table = await reloadTable(request.catalog, table);
    }
  }
}

function identityOf({ file }: ManifestEntry): string {
  return `${file.contentOffset ?? ''} ${file.path}`;
}

class Compaction {
  table: Table;
  /** As it was read. */
  readonly #base: Table;
  readonly #sequenceNumber: number;
  readonly #request: CompactionRequest;
  readonly #done: Compacted;

  constructor(table: Table, request: CompactionRequest, done: Compacted) {
    this.table = this.#base = table;
    this.#sequenceNumber = headOf(table.metadata, request.branch)?.['sequence-number'] ?? 0;
    this.#request = request;
    this.#done = done;
  }

  /** False if a partition took several bins, whose last files may now fit together. */
  async run(): Promise<boolean> {
    const { metadata } = this.#base;
    const { branch, revision, dryRun } = this.#request;
    const entries = await liveEntries(this.#base, headOf(metadata, branch));
    refuseEncrypted(formatIdentifier(this.#base.identifier), signInFiles([], entries));
    const bins = planCompaction(metadata, entries, (entry) => revision?.isDue(entry) ?? false);
    const inputs = new Set(bins.flatMap(({ data }) => data));
    const spent = spentDeletes(
      metadata,
      entries.filter((entry) => !inputs.has(entry)),
    );
    if (dryRun) {
      this.#done.filesRewritten += inputs.size;
      this.#done.deleteFilesDropped += spent.length;
    }
    if (dryRun === true || inputs.size + spent.length === 0) return true;

    let batch = { bins: [] as Bin[], files: [] as DataFile[], bytes: 0 };
    for (const bin of bins) {
      if (batch.bytes >= COMMIT_BYTES) {
        await this.#commit(batch.bins, batch.files);
        batch = { bins: [], files: [], bytes: 0 };
      }
      batch.files.push(...(await this.#rewrite(bin)));
      batch.bins.push(bin);
      batch.bytes += sizeOf(bin.data);
    }
    await this.#commit(batch.bins, batch.files);
    const scopes = bins.flatMap(({ data: [first] }) =>
      first ? scopeOf(metadata, first.file) : [],
    );
    return (
      new Set(scopes).size === scopes.length &&
      [...inputs].every(({ file }) => file.specId === metadata['default-spec-id'])
    );
  }

  #rewrite({ data, deletes }: Bin): Promise<DataFile[]> {
    const { metadata } = this.#base;
    const current = currentSchema(metadata);
    const schema = {
      ...current,
      fields: [...current.fields, ...(hasLineage(metadata) ? LINEAGE_FIELDS : [])],
    };
    const table = { ...this.#base, metadata: { ...metadata, schemas: [schema] } };
    return withWorkspace(this.#request, async (workspace) => {
      const sql = await selectSurvivors(workspace, {
        table: this.#base,
        schema,
        entries: [...data, ...deletes],
        directory: await workspace.newFolder(),
      });
      const { revision } = this.#request;
      const files = await writeDataFiles({
        ...this.#request,
        table,
        query: revision?.sql(sql) ?? sql,
        namePrefix: stampedPrefix(newStamp(this.table.metadata)),
      });
      const [read, written] = [data.map(({ file }) => file), files].map((all) =>
        all.reduce((sum, { recordCount }) => sum + recordCount, 0),
      ) as [number, number];
      if (written > read || (written < read && deletes.length === 0 && !revision))
        throw new RangeError(`${read} rows were read, but ${written} written`);
      return files;
    });
  }

  async #commit(bins: Bin[], files: DataFile[]): Promise<void> {
    const { catalog, branch, revision } = this.#request;
    let removed: ManifestEntry[] = [];
    let { metadata } = this.table;
    ({ table: this.table } = await rewriteFiles(catalog, this.table, {
      branch,
      files,
      dataSequenceNumber: this.#sequenceNumber,
      prepare: (current) => {
        ({ metadata } = current);
        return revision?.details(current) ?? {};
      },
      selectRemoved: (live) => (removed = this.#removals(metadata, bins, live)),
    }));
    this.#done.filesWritten += files.length;
    this.#done.filesRewritten += removed.filter(isData).length;
    this.#done.deleteFilesDropped += removed.filter((entry) => !isData(entry)).length;
  }

  /** @throws Overtaken */
  #removals(metadata: TableMetadata, bins: Bin[], live: ManifestEntry[]): ManifestEntry[] {
    const present = new Set(live.map(identityOf));
    const isLive = (entry: ManifestEntry): boolean => present.has(identityOf(entry));
    if (!bins.every(({ data, deletes }) => data.every(isLive) && deletes.every(isLive)))
      throw new Overtaken('another writer removed files that were being compacted');

    const rewritten = new Set(bins.flatMap(({ data }) => data.map(identityOf)));
    const inputs = live.filter((entry) => rewritten.has(identityOf(entry)));
    const isNew = (entry: ManifestEntry): boolean => entry.sequenceNumber > this.#sequenceNumber;
    // A branch that is moved to another snapshot can gain deletes that are not new.
    const applied = new Set(bins.flatMap(({ deletes }) => deletes.map(identityOf)));
    const unapplied = live.filter((entry) => !isData(entry) && !applied.has(identityOf(entry)));
    const newer = new DeleteIndex(metadata, unapplied);
    const staysInReach = (deletes: ManifestEntry, input: ManifestEntry): boolean =>
      deletes.file.content === 'equality-deletes' &&
      isNew(deletes) &&
      (scopeOf(metadata, deletes.file) === EVERYWHERE ||
        input.file.specId === this.#base.metadata['default-spec-id']);
    if (
      !inputs.every((input) =>
        newer.reaching(input).every((deletes) => staysInReach(deletes, input)),
      )
    ) {
      throw new Overtaken('another writer deleted rows of files that were being compacted');
    }
    const rest = live.filter(
      (entry) => !rewritten.has(identityOf(entry)) && (isData(entry) || !isNew(entry)),
    );
    return [...inputs, ...spentDeletes(metadata, rest)];
  }
}
