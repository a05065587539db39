import pLimit from 'p-limit';
import type { TableNotice } from '../../../crds/pod-reports.ts';
import { formatIdentifier } from '../../../iceberg/catalog/catalog.ts';
import { withWorkspace } from '../../../iceberg/parquet/workspace.ts';
import { missingFiles } from '../../../iceberg/storage/missing.ts';
import { newStamp, stampedPrefix } from '../../../iceberg/table/orphan-fence.ts';
import { type Damage, throwIfDamaged } from '../../model/ledger/losses.ts';
import type { LedgerChange, LedgerState, Move } from '../../model/ledger/state.ts';
import {
  type BranchName,
  mergeRecords,
  type TargetNote,
} from '../../model/ledger/target-record.ts';
import type { SinkSchema } from '../../model/rows.ts';
import type { PartitionOffset } from '../../model/source.ts';
import type { Accommodation, Misfits } from '../../schema/misfits.ts';
import type {
  CheckpointBatch,
  Confirmation,
  Decided,
  PreparedCommit,
  Progress,
  SchemaRequest,
  Sink,
  SinkOptions,
  StoredRowsRequest,
  VerifyScope,
} from '../sink.ts';
import { acceptsOthers, isDenial } from './access.ts';
import { dropped, findDamage } from './damage.ts';
import { DeletedKeyFiles } from './deleted-keys.ts';
import { Evolution } from './evolution.ts';
import { type Denied, findLacking, noteDenial, publishTo } from './publish.ts';
import { checkReplaceable } from './replacement.ts';
import { checkRestColumns } from './rest-column.ts';
import { RowIndexes } from './row-indexes.ts';
import { type StagedPart, Staging } from './stage.ts';
import { copyStoredRows } from './stored-rows.ts';
import { SnapshotWarning } from './snapshot-warning.ts';
import { TableNotices } from './table-notices.ts';
import type { Target } from './target.ts';
import { Targets } from './targets.ts';

const TABLES_AT_ONCE = 8;

/** Writes for all of a pipeline's Iceberg sinks, since they may share a table, and its dead letters. */
export class IcebergSink implements Sink {
  readonly indexes: number[];
  readonly #options: SinkOptions;
  readonly #targets: Targets;
  readonly #tables: Evolution;
  readonly #indexes: RowIndexes;
  readonly #notices: TableNotices;
  readonly #deletedKeyFiles: DeletedKeyFiles;
  readonly #snapshotWarning: SnapshotWarning;

  constructor(options: SinkOptions, indexes: number[]) {
    this.indexes = indexes;
    this.#options = options;
    this.#targets = new Targets(options.catalogs, options);
    this.#tables = new Evolution(this.#targets, options);
    this.#indexes = new RowIndexes(options);
    this.#notices = new TableNotices(this.#targets, options);
    this.#deletedKeyFiles = new DeletedKeyFiles(this.#targets, options);
    this.#snapshotWarning = new SnapshotWarning(options.log);
  }

  connect(): Promise<void> {
    checkRestColumns(this.#options);
    return this.#targets.open();
  }

  refresh(): Promise<void> {
    this.#tables.markStale();
    return this.#targets.refresh();
  }

  progress(): Progress[] {
    return this.#targets.all.map(({ progress }) => progress);
  }

  async verify(state: LedgerState, scope: VerifyScope): Promise<Damage[]> {
    const targets = this.#targets;
    const { partitions, published, mustBeWritable, onError } = scope;
    const names = partitions ? targets.inUse(state, partitions) : targets.specified(state);
    const check = async (name: BranchName): Promise<Damage[]> => {
      const [target, record] = [await targets.load(name), state.target(name)];
      if (target) return findDamage(state, [target], published);
      return record ? [dropped(name, record)] : [];
    };
    const found = await pLimit(TABLES_AT_ONCE).map(names, (name) =>
      check(name).catch((error: unknown) => {
        if (onError) onError(name, error);
        // One that is forbidden is checked before it next gets a row.
        else if (!(partitions && isDenial(error) && targets.isDynamic(name, state))) throw error;
        return [];
      }),
    );
    if (mustBeWritable && found.flat().length === 0) targets.checkWritable();
    return found.flat();
  }

  adopt(): Promise<void> {
    this.#targets.checkWritable();
    return Promise.resolve();
  }

  schemaOf(request: SchemaRequest): Promise<SinkSchema | undefined> {
    return this.#tables.schemaOf(request);
  }

  evolve(misfits: Misfits, state: LedgerState): Promise<Accommodation | undefined> {
    return this.#tables.evolve(misfits, state);
  }

  async checkReplaceable(rewound: PartitionOffset[], state: LedgerState): Promise<void> {
    const { engine, pipeline } = this.#options;
    const tables = await this.#tables.written(this.indexes, state);
    await engine.use((connection) =>
      withWorkspace({ connection, scratchDirectory: engine.directory }, async (workspace) => {
        for (const table of tables)
          await checkReplaceable(workspace, { ...table, spec: pipeline.spec, state }, rewound);
      }),
    );
  }

  copyStoredRows({ sink, table, schema, ...request }: StoredRowsRequest): Promise<void> {
    const target = this.#tables.targetOf(sink, table);
    const write = {
      ...request,
      target,
      table: schema.table ?? target.table,
      namePrefix: stampedPrefix(newStamp(target.table.metadata)),
    };
    return copyStoredRows(write, request, this.#indexes);
  }

  async prepare(batch: CheckpointBatch): Promise<PreparedCommit> {
    const staging = new Staging(batch, {
      ...{ spec: this.#options.pipeline.spec, targets: this.#targets, tables: this.#tables },
      ...{ indexes: this.#indexes, deletedKeyFiles: this.#deletedKeyFiles },
    });
    const abort = (): Promise<void> => staging.deleteFiles();
    try {
      await staging.run(this.indexes);
    } catch (error) {
      // A local copy may be what is at fault.
      await Promise.all([abort(), this.#deletedKeyFiles.forget()]);
      if (!isDenial(error) || !(await this.#hasForbidden(staging.parts, batch.state))) throw error;
      return { confirm: () => Promise.resolve(undefined) };
    }
    const { parts } = staging;
    return {
      committable: { parts },
      decision: { targets: parts.map(({ name }) => name) },
      progress: () => parts.map(({ target }) => target.progress),
      confirm: (check) => this.#confirm(parts, batch, check),
      abort,
    };
  }

  async commit(decided: Decided): Promise<void> {
    const publication = await decided.read();
    const { state, defer } = decided;
    const { lacking, damage, denied } = await findLacking(this.#targets, decided);
    const publishing = { indexes: this.#indexes, log: this.#options.log };
    const results = await Promise.allSettled(
      lacking.map(
        this.#inTurn(
          (table) =>
            publication &&
            publishTo(table, publication, decided, publishing).catch(
              noteDenial(this.#targets, table.name, state, denied),
            ),
        ),
      ),
    );
    const found = results.flatMap((result) => {
      if (result.status === 'rejected') throw result.reason;
      return result.value ?? [];
    });
    throwIfDamaged([...damage, ...found]);
    for (const { target } of lacking) this.#snapshotWarning.check(target.table);
    for (const { name, error } of denied) {
      if (!defer || !(await acceptsOthers(this.#targets, name, state))) throw error;
      defer(name, error.message);
    }
  }

  async findUncommitted(decided: Decided): Promise<string[]> {
    const { lacking, damage, denied } = await findLacking(this.#targets, decided);
    const places = [
      ...denied.map(({ name }) => formatIdentifier(name.identifier)),
      ...lacking.map(({ target }) => target.toString()),
      ...damage.map(({ place }) => place),
    ];
    return [...new Set(places)].map((place) => `is not in ${place}`);
  }

  notices(state: LedgerState): TableNotice[] {
    return this.#notices.list(state);
  }

  refreshNotices(state: LedgerState): Promise<void> {
    return this.#notices.refresh(state);
  }

  freeDisk(): boolean {
    return this.#indexes.clear();
  }

  close(): Promise<void> {
    this.#indexes.clear();
    return Promise.resolve();
  }

  #inTurn<T, R>(work: (item: T) => R | Promise<R>): (item: T) => Promise<R> {
    const limit = pLimit(TABLES_AT_ONCE);
    return (item) => limit(work, item);
  }

  /** Whether a dynamic table among these takes no commit. Its records are then read again, the slow way. */
  async #hasForbidden(parts: StagedPart[], state: LedgerState): Promise<boolean> {
    const denied: Denied[] = [];
    await pLimit(TABLES_AT_ONCE).map(
      parts.filter(({ name }) => this.#targets.isDynamic(name, state)),
      ({ target, name }) =>
        target.tryCommit().catch(noteDenial(this.#targets, name, state, denied)),
    );
    return denied.length > 0;
  }

  /** Nothing is decided that cannot land. */
  async #confirm(
    parts: StagedPart[],
    { id, ledgerRows }: CheckpointBatch,
    { state, published, isStale }: Confirmation,
  ): Promise<Pick<LedgerChange, 'targets' | 'tables' | 'replaced'> | undefined> {
    const loaded = [...new Set([...this.#targets.all, ...parts.map(({ target }) => target)])];
    const denied: Denied[] = [];
    const [missing] = await Promise.all([
      Promise.all(
        (isStale ? parts : []).map((each) => missingFiles(each.target.table.storage, each.files)),
      ),
      pLimit(TABLES_AT_ONCE).map(loaded, (target) =>
        target.refresh().catch(noteDenial(this.#targets, target.name, state, denied)),
      ),
    ]);
    if (denied.length > 0) return undefined;
    throwIfDamaged(await findDamage(state, loaded, published));
    const canLand = parts.every(
      ({ target, name }) =>
        target.is(name) && !target.refusal && state.deferralsOf(name).length === 0,
    );
    if (!canLand || missing.flat().length > 0) return undefined;
    const written = new Set(parts.map(({ target }) => target));
    return {
      targets: loaded.flatMap((target) =>
        noteOf(target, state, id, written.has(target) ? ledgerRows[0] : undefined),
      ),
      tables: parts
        .map(({ owner: { sink, table } }) => ({ sink, name: table }))
        .filter((each) => each.name !== '' && !state.listsTable(each)),
      replaced: parts
        .filter(({ truncates, byPosition }) => truncates ?? byPosition?.cuts)
        .map(({ owner }) => owner),
    };
  }
}

/** Also for a table that only an earlier release has written to. */
function noteOf(
  target: Target,
  state: LedgerState,
  id: number,
  move: Move | undefined,
): TargetNote[] {
  const { name, receipts } = target;
  if (!move && (receipts.isEmpty || state.isRecorded(name))) return [];
  const { epoch = 0, offset = 0 } = move?.to ?? {};
  const record = {
    uuid: name.uuid,
    first: Math.min(receipts.first ?? id, id),
    sequence: receipts.sequence,
    last: move && { topic: move.topic, partition: move.partition, epoch, offset, checkpoint: id },
  };
  return [
    { name, record: mergeRecords(state.isRecorded(name) ? state.target(name) : undefined, record) },
  ];
}
