import pLimit from 'p-limit';
import type { Decision } from '../../crds/pipeline-tables.ts';
import type { DataFile } from '../../iceberg/spec/data-file.ts';
import type { Context } from '../context.ts';
import { CheckpointIdTaken, type LedgerEntry } from './ledger.ts';
import type { LedgerRow } from '../model/ledger/rows.ts';
import type { LedgerState } from '../model/ledger/state.ts';
import { branchKey, mergeRecords, type TargetNote } from '../model/ledger/target-record.ts';
import type { Ownership } from './ownership.ts';
import { rootOfStaged } from '../config/folders.ts';
import { findDamage } from '../sinks/iceberg/damage.ts';
import type { Target } from '../sinks/iceberg/target.ts';
import { encodeCheckpointFile, type Publication } from '../model/ledger/checkpoint-file.ts';
import { type AnyIntake, hasRows } from '../checkpoint/intakes.ts';
import {
  missingFiles,
  publishFolderParts,
  publishTablePart,
  retireCheckpointFile,
} from '../sinks/iceberg/publish.ts';
import { deleteUploads, stageFiles, type Uploaded } from '../sinks/iceberg/stage.ts';
import { stopAtDamage } from './stop-at-damage.ts';
import type { Tally } from '../transform/tally.ts';
import { watermarkAfter } from './watermark.ts';

const TABLES_AT_ONCE = 8;
/** Files that were staged longer ago than this, as through a pause, may have met an orphan cleaner. */
const TRUSTED_MS = 2000;
const STAGED_FILE_GONE = 'a staged file is gone; reading its records again';

interface Staged extends Uploaded {
  entry: LedgerEntry;
  ledgerFiles: DataFile[];
  publication: Publication;
  /** When the targets' files were uploaded, on a steady clock. */
  at: number;
}

export interface Committed {
  id: number;
  rows: LedgerRow[];
  watermark: string | undefined;
}

/** Takes a sealed intake through the three steps. After a failure it goes on from where it was. */
export class Checkpoint {
  readonly id: number;
  readonly spoolBytes: number;
  readonly #context: Context;
  readonly #ownership: Ownership;
  readonly #intake: AnyIntake;
  #staged: Staged | undefined;
  #sent: LedgerEntry | undefined;
  #decided = false;

  constructor(context: Context, ownership: Ownership, intake: AnyIntake) {
    this.id = intake.id;
    this.spoolBytes = intake.size;
    this.#context = context;
    this.#ownership = ownership;
    this.#intake = intake;
  }

  async advance(signal: AbortSignal): Promise<Committed | 'fenced'> {
    const { ledger } = this.#context;
    const staged = this.#staged ?? (await this.#stage(signal).catch(unlessIdTaken));
    if (!staged) return 'fenced';
    // An attempt that ran out of time must not act beside the one that followed it.
    if (signal.aborted && staged !== this.#staged) await this.#abandon(staged);
    signal.throwIfAborted();
    this.#staged = staged;

    const entry = this.#sent ?? (await this.#prepare(staged, signal));
    if (!entry) return this.#abandon(staged);
    // Once a commit is sent its files may be live, whatever the answer: from here none is deleted.
    this.#sent = entry;
    if (!this.#decided && !(await ledger.decide(entry, staged.ledgerFiles, signal)))
      return 'fenced';
    this.#decided = true;

    await this.#publish(staged, entry, signal);
    await this.#context.duplicates?.tidy();
    return { id: this.id, rows: entry.moves, watermark: staged.publication.watermark };
  }

  /** What to decide, unless the records have to be read again. Nothing is decided that cannot land. */
  async #prepare(staged: Staged, signal: AbortSignal): Promise<LedgerEntry | undefined> {
    const { ledger, targets } = this.#context;
    const { entry, parts } = staged;
    const seen = ledger.state;
    const loaded = [...new Set([...targets.all, ...parts.map(({ target }) => target)])];
    const [state, isComplete] = await Promise.all([
      ledger.refresh(),
      this.#hasAllFiles(staged),
      pLimit(TABLES_AT_ONCE).map(loaded, (target) => target.refresh()),
    ]);
    signal.throwIfAborted();
    if (state.judge(entry) === 'fenced') return undefined;
    await stopAtDamage(this.#context, await findDamage(seen, loaded, this.#ownership.published));
    signal.throwIfAborted();
    const canLand = parts.every(({ target, name }) => target.is(name) && !target.refusal);
    if (!isComplete) this.#context.log.warn({ checkpoint: this.id }, STAGED_FILE_GONE);
    if (!canLand || !isComplete) return undefined;
    return { ...entry, targets: loaded.flatMap((target) => this.#recordOf(target, staged, seen)) };
  }

  /** Step 3 looks for the targets' files too, but by then reading again cannot mend their loss. */
  async #hasAllFiles({ ledgerFiles, entry, parts, files, at }: Staged): Promise<boolean> {
    const { ledger, folders } = this.#context;
    const isOld = performance.now() - at > TRUSTED_MS;
    const own = [...ledgerFiles, ...(entry.decision && isOld ? [entry.decision] : [])];
    const missing = await Promise.all([
      missingFiles(ledger.storage, own),
      ...(isOld ? parts : []).map((part) => missingFiles(part.target.table.storage, part.files)),
      folders.findMissing(isOld ? files : []),
    ]);
    return missing.flat().length === 0;
  }

  /** Also for a table that only an earlier release has written to. */
  #recordOf(target: Target, { parts, entry }: Staged, seen: LedgerState): TargetNote[] {
    const { name, receipts } = target;
    const [move] = parts.some((part) => part.target === target) ? entry.moves : [];
    if (!move && (receipts.isEmpty || seen.isRecorded(name))) return [];
    const { epoch = 0, offset = 0 } = move?.to ?? {};
    const record = {
      uuid: name.uuid,
      first: Math.min(receipts.first ?? this.id, this.id),
      sequence: receipts.sequence,
      last: move && {
        topic: move.topic,
        partition: move.partition,
        epoch,
        offset,
        checkpoint: this.id,
      },
    };
    return [
      { name, record: mergeRecords(seen.isRecorded(name) ? seen.target(name) : undefined, record) },
    ];
  }

  async #publish(
    { publication, parts }: Staged,
    { decision, targets = [] }: LedgerEntry,
    signal: AbortSignal,
  ): Promise<void> {
    const { ledger, folders } = this.#context;
    const records = new Map(targets.map(({ name, record }) => [branchKey(name), record]));
    const inTurn = pLimit(TABLES_AT_ONCE);
    const results = await Promise.allSettled(
      parts.map((part) => {
        const record = records.get(branchKey(part.name)) ?? { ...part.name, first: this.id };
        return inTurn(publishTablePart, publication, { target: part.target, part, record }, signal);
      }),
    );
    const damage = results.flatMap((result) => {
      if (result.status === 'rejected') throw result.reason;
      return result.value ?? [];
    });
    damage.push(...(await publishFolderParts(folders, publication)));
    await stopAtDamage(this.#context, damage);
    if (decision) await retireCheckpointFile(ledger.storage, decision);
  }

  async #stage(signal: AbortSignal): Promise<Staged> {
    const { ledger, pipeline } = this.#context;
    const { id } = this;
    await this.#intake.relayed();
    // For the watermark, which other processes move too.
    if (pipeline.spec.eventTime) await ledger.refresh();
    signal.throwIfAborted();
    const [range] = this.#intake.ranges;
    if (!range) throw new RangeError('a checkpoint has no range');
    const end = { ...range, ...this.#ownership.move(range, id).to };
    const {
      tallies,
      newTables: tables,
      ...uploaded
    } = await stageFiles(this.#context, this.#intake, { end, signal });
    try {
      const moves = tallies.map((tally) => this.#rowOf(tally));
      await this.#context.sinks.addReceipts(moves);
      const ranges = moves.map(({ topic, partition, fromOffset, to }) => {
        return { topic, partition, epoch: to.epoch, from: fromOffset, to: to.offset };
      });
      const watermark = await watermarkAfter(this.#context, moves);
      const publication = { id, ranges, watermark, replay: ledger.state.lastReplay, ...uploaded };
      const entry = {
        checkpoint: id,
        moves,
        watermark,
        tables,
        decision: this.#decisionOf(uploaded),
        folders: this.#foldersOf(uploaded),
      };
      const at = performance.now();
      const ledgerFiles = await ledger.stage(entry, signal);
      if (entry.decision)
        await ledger.storage.write(entry.decision.path, encodeCheckpointFile(publication));
      return { entry, ledgerFiles, publication, at, ...uploaded };
    } catch (error) {
      await deleteUploads(this.#context, uploaded);
      throw error;
    }
  }

  #decisionOf({ parts, files }: Uploaded): Decision | undefined {
    if (parts.length + files.length === 0) return undefined;
    const path = this.#context.ledger.checkpointPath(this.id);
    const lastFiles = new Map(files.map((file) => [rootOfStaged(file), file.path]));
    const folders = [...lastFiles].map(([root, lastFile]) => ({ root, lastFile }));
    const targets = parts.map(({ name }) => name);
    return { path, targets, ...(files.length > 0 && { hasFiles: true, folders }) };
  }

  #foldersOf({ files }: Uploaded): LedgerEntry['folders'] {
    const { sinks, pipeline } = this.#context;
    return [...sinks.files]
      .filter(([, sink]) => files.some(({ path }) => sink.checkpointOf(path) !== undefined))
      .map(([index, { root }]) => ({ sink: pipeline.spec.sinks[index]?.name ?? '', root }));
  }

  #rowOf({ range, eventTime, ...counts }: Tally): LedgerRow {
    const move = this.#ownership.move(range, this.id);
    const latest = Math.max(move.to.eventTime ?? -Infinity, eventTime ?? -Infinity);
    const origin = hasRows(this.#intake) ? undefined : this.#intake.contents.originOf(range);
    const keysFrom = this.#context.duplicates?.firstNeeded(move);
    const times = this.#context.pipeline.spec.eventTime && {
      eventTime: Number.isFinite(latest) ? latest : undefined,
      readAt: range.readAt,
    };
    return {
      ...move,
      ...counts,
      to: { ...move.to, ...times, origin: origin ?? move.to.origin, keysFrom },
      fromOffset: range.from,
    };
  }

  async #abandon({ entry, ledgerFiles, ...uploaded }: Staged): Promise<'fenced'> {
    const { storage } = this.#context.ledger;
    const paths = [...ledgerFiles, ...(entry.decision ? [entry.decision] : [])];
    await deleteUploads(this.#context, uploaded);
    await Promise.allSettled(paths.map(({ path }) => storage.delete(path)));
    return 'fenced';
  }
}

function unlessIdTaken(error: unknown): undefined {
  if (!(error instanceof CheckpointIdTaken)) throw error;
}
