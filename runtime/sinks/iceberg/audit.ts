/** Holds an Iceberg table to the ledger, by its metadata, its position deletes, and which of its files exist. */
import { envelopeOf } from '../../../crds/pipeline-source.ts';
import type { PipelineSpec } from '../../../crds/streaming-pipeline.ts';
import { formatIdentifier } from '../../../iceberg/catalog/catalog.ts';
import { DeletedPositions } from '../../../iceberg/deletes/deleted-positions.ts';
import { unlessMissing } from '../../../iceberg/errors.ts';
import type { ManifestEntry } from '../../../iceberg/manifest/manifest-reader.ts';
import { withWorkspace } from '../../../iceberg/parquet/workspace.ts';
import type { DataFile } from '../../../iceberg/spec/data-file.ts';
import { missingFiles } from '../../../iceberg/storage/missing.ts';
import { DeleteIndex, fileIdOf, isData } from '../../../iceberg/table/delete-index.ts';
import { removedRows } from '../../../iceberg/table/removed-rows.ts';
import { liveEntries } from '../../../iceberg/table/scan.ts';
import { recordCountOf } from '../../../iceberg/table/summary.ts';
import {
  type Finding,
  type Findings,
  joinFindings,
  noFindings,
  notChecked,
} from '../../model/findings.ts';
import { groupBy } from '../../model/group-by.ts';
import { branchKey, type BranchName } from '../../model/ledger/target-record.ts';
import { addCount, type Counts, type Expected } from '../audit/expected.ts';
import type { Inspection, SinkAudit } from '../audit/ledger-view.ts';
import { unlessRefused } from '../audit/refusals.ts';
import { branchesOfSink, deadLetterBranch } from './branches.ts';
import { type BranchHistory, checkpointOf, followsSql } from './history.ts';
import type { Target } from './target.ts';
import { Targets } from './targets.ts';

/** What the ledger's count of a checkpoint's records says of the table. */
type Certainty = 'as many rows' | 'a snapshot' | 'nothing';

export async function auditTables({
  inspection,
  expected,
  passedOver,
}: SinkAudit): Promise<Findings> {
  const { pipeline, deadLetters, state } = inspection;
  const hasLetters = deadLetters !== undefined || pipeline.spec.badRecords.policy === 'DeadLetter';
  const uses = [
    ...pipeline.spec.sinks.flatMap((sink) =>
      branchesOfSink(inspection, state, sink).map((branch) => ({ branch, sinks: [sink.name] })),
    ),
    ...(hasLetters ? [{ branch: deadLetterBranch(inspection), sinks: [] }] : []),
  ].filter(({ branch }) => !passedOver.has(branchKey(branch)));
  const all: Findings[] = [];
  const tables = groupBy(uses, ({ branch }) => branchKey(branch));
  for (const [at, shared] of tables.entries()) {
    const [{ branch }] = shared;
    const name = formatIdentifier(branch.identifier);
    inspection.progress?.(() => `checking ${name}, table ${at + 1} of ${tables.length}`);
    const check = checkTable(
      inspection,
      expected,
      branch,
      shared.flatMap(({ sinks }) => sinks),
    );
    all.push(await unlessRefused(formatIdentifier(branch.identifier), check));
  }
  return joinFindings(all);
}

/** @param sinks those that write to it; the dead letters' has none */
async function checkTable(
  inspection: Inspection,
  expected: Expected,
  name: BranchName,
  sinks: string[],
): Promise<Findings> {
  const target = await new Targets(inspection.catalogs, inspection).load(name);
  if (target) {
    const first = target.receipts.first ?? inspection.state.target(name)?.first ?? 0;
    const certainty = certaintyOf(inspection.pipeline.spec, sinks);
    return new TableCheck(target, expected, { first, certainty, sinks }, inspection).run();
  }
  const place = formatIdentifier(name.identifier);
  return {
    ...noFindings(),
    faults: [{ kind: 'missing', place, message: 'the table does not exist' }],
  };
}

function certaintyOf(spec: PipelineSpec, names: string[]): Certainty {
  const sinks = spec.sinks.flatMap(({ name, iceberg }) => (names.includes(name) && iceberg) || []);
  // Its records may have gone to other tables, or all have been older than the stored rows.
  if (sinks.some(({ dynamic, versionColumn }) => dynamic ?? versionColumn)) return 'nothing';
  // The first release counted Canal's messages, not their rows.
  const replaces =
    envelopeOf(spec.source) === 'canal' || spec.transform.deduplicate?.keep === 'last';
  return sinks.some(({ mode }) => replaces || mode === 'upsert') ? 'a snapshot' : 'as many rows';
}

interface Terms {
  /** What came before went to whichever table the sink had then. */
  first: number;
  certainty: Certainty;
  sinks: string[];
}

class TableCheck {
  readonly #target: Target;
  readonly #place: string;
  readonly #history: BranchHistory;
  readonly #expected: Expected;
  readonly #terms: Terms;
  readonly #inspection: Inspection;

  constructor(target: Target, expected: Expected, terms: Terms, inspection: Inspection) {
    this.#inspection = inspection;
    this.#target = target;
    this.#place = target.toString();
    this.#history = target.history;
    this.#expected = expected;
    this.#terms = terms;
  }

  async run(): Promise<Findings> {
    const { certainty, sinks } = this.#terms;
    const entries = await liveEntries(this.#target.table, this.#history.ancestors[0]);
    const files = entries.map(({ file }) => file);
    const wanted = await this.#expected.counts(sinks);
    const found: Counts = new Map();
    for (const snapshot of this.#history.published) {
      const id = checkpointOf(snapshot);
      const added = Number(snapshot.summary['added-records'] ?? 0);
      addCount(found, id, certainty === 'as many rows' ? added : (wanted.get(id) ?? 0));
    }
    const all = joinFindings([
      { ...noFindings(), faults: await this.#checkFiles(entries) },
      await this.#checkHistory(wanted, found),
      certainty === 'as many rows' ? await this.#checkTotal(wanted, found, entries) : noFindings(),
    ]);
    if (all.faults.length > 0) return { ...all, notes: [] };
    return {
      ...all,
      notes: [...all.notes, ...this.#removals()],
      unchecked: [...all.unchecked, ...this.#foreignChanges(files)],
    };
  }

  async #checkFiles(entries: ManifestEntry[]): Promise<Finding[]> {
    const place = this.#place;
    const faults: Finding[] = [];
    const byPath = new Map<string, ManifestEntry>();
    const seen = new Set<string>();
    for (const entry of entries) {
      const { path } = entry.file;
      const id = fileIdOf(entry.file);
      if (seen.has(id))
        faults.push({ kind: 'duplicate', place, message: `it lists the file ${path} twice` });
      seen.add(id);
      byPath.set(path, entry);
    }
    const ids = new Map(
      this.#history.published.map((one) => [one['snapshot-id'], checkpointOf(one)]),
    );
    const files = [...byPath.values()].map(({ file }) => file);
    const gone = (await missingFiles(this.#target.table.storage, files)).map((path) => ({
      checkpoint: ids.get(byPath.get(path)?.snapshotId ?? -1n),
      finding: { kind: 'missing' as const, place, message: `its file ${path} is gone` },
    }));
    return [...faults, ...(await this.#expected.withOffsets(gone))];
  }

  async #checkHistory(wanted: Counts, found: Counts): Promise<Findings> {
    const { first, certainty } = this.#terms;
    const [history, place, expected] = [this.#history, this.#place, this.#expected];
    // A summary does not say which branch it was for.
    const mayJudgeDetached = certainty !== 'nothing' || this.#target.receipts.isOnlyBranch;
    const detached = new Set(mayJudgeDetached ? history.detached.map(checkpointOf) : []);
    // A partition's checkpoints are published in order, so none has expired after one that has not.
    const unexpired = await expected.checkpointsWhere(
      history.isWhole ? 'true' : followsSql(history.published),
    );
    const isDue = (id: number): boolean =>
      id >= first && (detached.has(id) || (certainty !== 'nothing' && unexpired.has(id)));
    const faults = await expected.compare(place, wanted, found, isDue);

    const unseen = await expected.unconfirmed(place, wanted, found, isDue);
    const earlier = certainty === 'nothing' ? [] : unseen.filter((id) => id < first);
    const expired = unseen.filter((id) => id >= first && !unexpired.has(id));
    const rest = certainty === 'as many rows' ? '; only the total of its rows was' : '';
    const unchecked = [
      ...(await expected.notChecked(place, earlier, 'went to a table that the sink had before')),
      ...(await expected.notChecked(place, expired, `are older than its snapshots${rest}`)),
    ];
    return { faults, notes: [], unchecked };
  }

  async #checkTotal(wanted: Counts, found: Counts, entries: ManifestEntry[]): Promise<Findings> {
    const [place, expected] = [this.#place, this.#expected];
    const isOwed = await expected.owedTo(place);
    const due = new Map([
      ...[...wanted].filter(([id]) => id >= this.#terms.first && isOwed(id)),
      ...[...found].filter(([id]) => !expected.isFolded(id)),
    ]);
    const written = [...due.values()].reduce((sum, rows) => sum + rows, 0);
    const removed = removedRows(this.#target.table.metadata, this.#target.branch);
    const stored = recordCountOf(entries.filter(isData).map(({ file }) => file));
    // A file that is gone has been reported already.
    const deleted = (await unlessMissing(this.#countDeleted(entries))) ?? 0;
    const less = deleted > 0 ? `, less ${deleted} that are deleted` : '';
    const since = removed > 0 ? `, of which ${removed} were removed on purpose` : '';
    const message = `the pipeline wrote ${written} rows${since}, and its data files hold ${stored}${less}`;
    return {
      faults: stored - deleted + removed < written ? [{ kind: 'missing', place, message }] : [],
      notes: stored - deleted + removed > written ? [{ kind: 'foreign', place, message }] : [],
      unchecked: [],
    };
  }

  /** Delete files may overlap, so their counts cannot be added up. */
  async #countDeleted(entries: ManifestEntry[]): Promise<number> {
    const { table } = this.#target;
    const { connection, directory: scratchDirectory } = this.#inspection;
    const index = new DeleteIndex(table.metadata, entries);
    const data = entries.filter((entry) => isData(entry) && index.reaching(entry).length > 0);
    const files = await withWorkspace({ connection, scratchDirectory }, (workspace) =>
      new DeletedPositions().of(workspace, table, data, index),
    );
    return files.reduce((sum, { deleted }) => sum + deleted.size, 0);
  }

  #removals(): Finding[] {
    const rows = removedRows(this.#target.table.metadata, this.#target.branch);
    const message = `${rows} of its rows were removed by frazil delete, by retention, or by a replay that replaced them`;
    return rows > 0 ? [{ kind: 'removed', place: this.#place, message }] : [];
  }

  /** No count can tell whose rows another engine removed. */
  #foreignChanges(files: DataFile[]): Finding[] {
    const change = this.#history.foreignChanges[0];
    const hasRemovals = removedRows(this.#target.table.metadata, this.#target.branch) > 0;
    const hasDeletes =
      this.#terms.certainty === 'as many rows' &&
      files.some(
        ({ content }) => content === 'equality-deletes' || (content !== 'data' && !hasRemovals),
      );
    if (!change && !hasDeletes) return [];
    const when = change ? `, last in snapshot ${change['snapshot-id']}` : '';
    return [notChecked(this.#place, `another writer has deleted or replaced rows${when}`)];
  }
}
