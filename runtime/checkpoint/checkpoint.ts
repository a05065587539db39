import pLimit from 'p-limit';
import type { Decision } from '../../crds/pipeline-tables.ts';
import type { DataFile } from '../../iceberg/spec/data-file.ts';
import type { Context } from '../context.ts';
import type { LedgerEntry } from '../ledger/ledger.ts';
import type { LedgerRow } from '../ledger/rows.ts';
import type { Ownership } from '../ownership.ts';
import { encodeCheckpointFile, type Publication } from './checkpoint-file.ts';
import { type AnyIntake, hasRows } from './intakes.ts';
import { TABLE_DROPPED } from './recovery.ts';
import { deleteUploads, stageFiles, type Uploaded } from './stage.ts';
import type { Tally } from './tally.ts';
import { watermarkAfter } from './watermark.ts';

const TABLES_AT_ONCE = 8;

interface Staged extends Uploaded {
  entry: LedgerEntry;
  ledgerFiles: DataFile[];
  publication: Publication;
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
  #sent = false;
  #decided = false;

  constructor(context: Context, ownership: Ownership, intake: AnyIntake) {
    this.id = intake.id;
    this.spoolBytes = intake.size;
    this.#context = context;
    this.#ownership = ownership;
    this.#intake = intake;
  }

  async advance(signal: AbortSignal): Promise<Committed | 'fenced'> {
    const { ledger, folders, log } = this.#context;
    const staged = this.#staged ?? (await this.#stage(signal));
    // An attempt that ran out of time must not act beside the one that followed it.
    if (signal.aborted && staged !== this.#staged) await this.#abandon(staged);
    signal.throwIfAborted();
    this.#staged = staged;
    const { entry, ledgerFiles, publication, parts } = staged;

    if (!this.#sent) {
      // Rows that were decided for a table that is gone would be lost with it.
      const [state] = await Promise.all([
        ledger.refresh(),
        pLimit(TABLES_AT_ONCE).map(parts, ({ target }) => target.refresh()),
      ]);
      signal.throwIfAborted();
      const replaced = parts.some(({ target, name }) => !target.is(name));
      if (replaced || state.judge(entry) === 'fenced') return this.#abandon(staged);
    }
    // Once a commit is sent its files may be live, whatever the answer: from here none is deleted.
    this.#sent = true;
    if (!this.#decided && !(await ledger.decide(entry, ledgerFiles, signal))) return 'fenced';
    this.#decided = true;

    const inTurn = pLimit(TABLES_AT_ONCE);
    const published = await Promise.allSettled(
      parts.map((part) =>
        inTurn(async () => {
          if (await part.target.publish(publication, part, signal)) return;
          log.warn({ checkpoint: this.id, table: part.target.toString() }, TABLE_DROPPED);
        }),
      ),
    );
    for (const result of published) if (result.status === 'rejected') throw result.reason;
    await folders.publish(staged.files);
    if (entry.decision) await Promise.allSettled([ledger.storage.delete(entry.decision.path)]);
    await this.#context.duplicates?.tidy();
    return { id: this.id, rows: entry.moves, watermark: publication.watermark };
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
      };
      const ledgerFiles = await ledger.stage(entry, signal);
      if (entry.decision)
        await ledger.storage.write(entry.decision.path, encodeCheckpointFile(publication));
      return { entry, ledgerFiles, publication, ...uploaded };
    } catch (error) {
      await deleteUploads(this.#context, uploaded);
      throw error;
    }
  }

  #decisionOf({ parts, files }: Uploaded): Decision | undefined {
    if (parts.length + files.length === 0) return undefined;
    const path = this.#context.ledger.checkpointPath(this.id);
    return {
      path,
      targets: parts.map(({ name }) => name),
      hasFiles: files.length > 0 || undefined,
    };
  }

  #rowOf({ range, eventTime, ...counts }: Tally): LedgerRow {
    const move = this.#ownership.move(range, this.id);
    const latest = Math.max(move.to.eventTime ?? -Infinity, eventTime ?? -Infinity);
    const origin = hasRows(this.#intake) ? undefined : this.#intake.contents.originOf(range);
    const keysFrom = this.#context.duplicates?.firstNeeded(range, this.id);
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
