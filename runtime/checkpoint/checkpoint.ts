import { durationMs } from '../../crds/units.ts';
import type { DataFile } from '../../iceberg/spec/data-file.ts';
import type { Context } from '../context.ts';
import { type LedgerEntry, newCheckpointId } from '../ledger/ledger.ts';
import type { LedgerRow } from '../ledger/rows.ts';
import type { Ownership } from '../ownership.ts';
import { encodeCheckpointFile, type Publication } from './checkpoint-file.ts';
import type { Intake } from './intake.ts';
import { TABLE_DROPPED } from './recovery.ts';
import { deleteParts, type StagedPart, stageFiles } from './stage.ts';
import type { Tally } from './verdicts.ts';
import { watermarkAfter } from './watermark.ts';

interface Staged {
  entry: LedgerEntry;
  ledgerFiles: DataFile[];
  publication: Publication;
  parts: StagedPart[];
}

export interface Committed {
  id: number;
  rows: LedgerRow[];
  watermark: string | undefined;
}

/** Takes a sealed intake through the three steps. After a failure it goes on from where it was. */
export class Checkpoint {
  readonly id = newCheckpointId();
  readonly #context: Context;
  readonly #ownership: Ownership;
  readonly #intake: Intake;
  #staged: Staged | undefined;
  #sent = false;
  #decided = false;

  constructor(context: Context, ownership: Ownership, intake: Intake) {
    this.#context = context;
    this.#ownership = ownership;
    this.#intake = intake;
  }

  async advance(signal: AbortSignal): Promise<Committed | 'fenced'> {
    const { ledger, log } = this.#context;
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
        ...parts.map(({ target }) => target.refresh()),
      ]);
      signal.throwIfAborted();
      const replaced = parts.some(({ target, name }) => !target.is(name));
      if (replaced || state.judge(entry) === 'fenced') return this.#abandon(staged);
    }
    // Once a commit is sent its files may be live, whatever the answer: from here none is deleted.
    this.#sent = true;
    if (!this.#decided && !(await ledger.decide(entry, ledgerFiles, signal))) return 'fenced';
    this.#decided = true;

    for (const part of parts) {
      if (await part.target.publish(publication, part, signal)) continue;
      log.warn({ checkpoint: this.id, table: part.target.toString() }, TABLE_DROPPED);
    }
    if (entry.decision) await Promise.allSettled([ledger.storage.delete(entry.decision.path)]);
    return { id: this.id, rows: entry.moves, watermark: publication.watermark };
  }

  async #stage(signal: AbortSignal): Promise<Staged> {
    const { ledger } = this.#context;
    const { id } = this;
    const request = { ...this.#context, id, intake: this.#intake };
    const { tallies, parts } = await stageFiles(request, signal);
    try {
      const moves = tallies.map((tally) => this.#rowOf(tally));
      const ranges = moves.map(({ topic, partition, fromOffset, to }) => {
        return { topic, partition, epoch: to.epoch, from: fromOffset, to: to.offset };
      });
      const watermark = await this.#watermark(moves);
      const publication = { id, ranges, watermark, replay: ledger.state.lastReplay, parts };
      const targets = parts.map(({ name }) => name);
      const decision = parts.length > 0 ? { path: ledger.checkpointPath(id), targets } : undefined;
      const entry = { checkpoint: id, moves, decision };
      const ledgerFiles = await ledger.stage(entry, signal);
      if (decision) await ledger.storage.write(decision.path, encodeCheckpointFile(publication));
      return { entry, ledgerFiles, publication, parts };
    } catch (error) {
      await deleteParts(parts);
      throw error;
    }
  }

  #rowOf({ range, outcomes, sinkRows, eventTime }: Tally): LedgerRow {
    const move = this.#ownership.move(range, this.id);
    const latest = Math.max(move.to.eventTime ?? -Infinity, eventTime ?? -Infinity);
    return {
      ...move,
      to: { ...move.to, eventTime: Number.isFinite(latest) ? latest : undefined },
      fromOffset: range.from,
      outcomes,
      sinkRows: this.#intake.plan.program.sinks.map(({ name }, i) => [name, sinkRows[i] ?? 0]),
    };
  }

  async #watermark(moves: LedgerRow[]): Promise<string | undefined> {
    const { pipeline, source, ledger } = this.#context;
    const { eventTime } = pipeline.spec;
    if (!eventTime) return undefined;
    // With the broker away the watermark holds; the records need not wait for it.
    const partitions = source.problem() ? [] : await source.partitions().catch(() => []);
    const others = { partitions, ledger: ledger.state, published: this.#ownership.keys };
    return watermarkAfter(moves, others, durationMs(eventTime.maxOutOfOrderness));
  }

  async #abandon({ entry, ledgerFiles, parts }: Staged): Promise<'fenced'> {
    const { storage } = this.#context.ledger;
    const paths = [...ledgerFiles, ...(entry.decision ? [entry.decision] : [])];
    await deleteParts(parts);
    await Promise.allSettled(paths.map(({ path }) => storage.delete(path)));
    return 'fenced';
  }
}
