import { findTable } from '../../../iceberg/catalog/ensure.ts';
import { quoteString } from '../../../iceberg/parquet/sql.ts';
import { type Finding, notChecked } from '../../model/findings.ts';
import { offsetsWhere, overlapsSql } from '../../model/ledger/losses.ts';
import { formatOffsets, type OffsetRange } from '../../model/ledger/offset-ranges.ts';
import { LEDGER_ROWS } from '../../model/ledger/rows.ts';
import { LedgerState } from '../../model/ledger/state.ts';
import { type Inspection, rowsOf } from './ledger-view.ts';

/** Rows, by checkpoint. */
export type Counts = Map<number, number>;

/** What the ledger says that the sinks should hold. */
export class Expected {
  readonly #inspection: Inspection;
  readonly #unpublished: ReadonlySet<number>;

  constructor(inspection: Inspection, unpublished: ReadonlySet<number>) {
    this.#inspection = inspection;
    this.#unpublished = unpublished;
  }

  /** With no sinks, the dead letters. Every checkpoint of the ledger is there. */
  async counts(sinks: string[]): Promise<Counts> {
    const rows =
      sinks.map((name) => `coalesce(sink_rows[${quoteString(name)}], 0)`).join(' + ') ||
      'dead_lettered';
    const found = await rowsOf<{ id: number; rows: number }>(
      this.#inspection,
      `SELECT checkpoint_id::DOUBLE AS id, sum(${rows})::DOUBLE AS "rows" FROM ${LEDGER_ROWS} GROUP BY 1`,
    );
    return new Map(found.map(({ id, rows: count }) => [id, count]));
  }

  /** Then the ledger's count is for a run of checkpoints that begins with this one. */
  isFolded(checkpoint: number): boolean {
    return checkpoint < this.#inspection.state.foldedBefore;
  }

  async checkpointsWhere(condition: string): Promise<Set<number>> {
    const found = await rowsOf<{ id: number }>(
      this.#inspection,
      `SELECT DISTINCT checkpoint_id::DOUBLE AS id FROM ${LEDGER_ROWS} WHERE ${condition}`,
    );
    return new Set(found.map(({ id }) => id));
  }

  /** Tells whether a place should have a checkpoint: it is published, and no replay gave it up. */
  async owedTo(place: string): Promise<(checkpoint: number) => boolean> {
    const losses = this.#inspection.state.losses.filter((loss) => loss.place === place);
    const accepted = await this.checkpointsWhere(
      overlapsSql(losses.flatMap(({ offsets }) => offsets)),
    );
    return (id) => !this.#unpublished.has(id) && !accepted.has(id);
  }

  /** Adds to each finding the offsets of its checkpoint, if that is known. */
  async withOffsets(
    all: { checkpoint: number | undefined; finding: Finding }[],
  ): Promise<Finding[]> {
    const ids = all
      .flatMap(({ checkpoint }) => checkpoint ?? [])
      .filter((id) => !this.isFolded(id));
    const rows = await rowsOf<{ id: number; offsets: OffsetRange[] }>(
      this.#inspection,
      `SELECT checkpoint_id::DOUBLE AS id,
         list({topic: topic, "partition": "partition", epoch: epoch, "from": from_offset::DOUBLE, "to": to_offset::DOUBLE} ORDER BY topic, "partition") AS offsets
       FROM ${LEDGER_ROWS} WHERE to_offset > from_offset AND ${isAnyOf(ids)} GROUP BY 1`,
    );
    const byId = new Map(rows.map(({ id, offsets }) => [id, offsets]));
    return all.map(({ checkpoint = 0, finding }) => {
      const offsets = byId.get(checkpoint);
      return offsets
        ? { ...finding, message: `${finding.message} (${formatOffsets(offsets)})`, offsets }
        : finding;
    });
  }

  /** The checkpoints with rows for a place that it neither shows nor is held to. */
  async unconfirmed(
    place: string,
    wanted: Counts,
    found: Counts,
    isDue: (checkpoint: number) => boolean,
  ): Promise<number[]> {
    const isOwed = await this.owedTo(place);
    const isUnseen = (id: number): boolean => this.isFolded(id) || (!found.has(id) && !isDue(id));
    return [...wanted].flatMap(([id, rows]) => (rows > 0 && isOwed(id) && isUnseen(id) ? id : []));
  }

  /** One finding for all these checkpoints, if there are any. `why` follows their offsets. */
  async notChecked(place: string, checkpoints: number[], why: string): Promise<Finding[]> {
    if (checkpoints.length === 0) return [];
    const { connection } = this.#inspection;
    const offsets = await offsetsWhere(connection, LEDGER_ROWS, isAnyOf(checkpoints));
    return [{ ...notChecked(place, `${formatOffsets(offsets)} ${why}`), offsets }];
  }

  /**
   * Holds what a sink has of each checkpoint to the ledger.
   * @param isDue whether the sink would still show the checkpoint
   */
  async compare(
    place: string,
    wanted: Counts,
    found: Counts,
    isDue: (checkpoint: number) => boolean,
  ): Promise<Finding[]> {
    const isOwed = await this.owedTo(place);
    const wrong = [...wanted].flatMap(([id, rows]) => {
      const held = found.get(id) ?? 0;
      const isExcused = !isOwed(id) || (held === 0 && !isDue(id));
      if (this.isFolded(id) || held === rows || (held < rows && isExcused)) return [];
      const message = `checkpoint ${id} wrote ${rows} rows, but it has ${held}`;
      const finding: Finding = { kind: held < rows ? 'missing' : 'duplicate', place, message };
      return { checkpoint: id, finding };
    });
    const faults = await this.withOffsets(wrong);
    // A ledger that begins with a replay took the place of one that was lost.
    const first = [...wanted.keys()].reduce((a, b) => Math.min(a, b), Infinity);
    const begun = this.#inspection.state.replays.includes(first) ? first : 0;
    const unknown = [...found.keys()].filter(
      (id) => id >= begun && !wanted.has(id) && !this.isFolded(id),
    );
    const since = unknown.length > 0 ? await this.#earliestSinceLook() : Infinity;
    for (const id of unknown.filter((each) => each < since)) {
      faults.push({
        kind: 'unrecorded',
        place,
        message: `it has rows of checkpoint ${id}, which is not in the ledger`,
      });
    }
    return faults;
  }

  /** A running pipeline commits on. Each later checkpoint is above the last that its partitions had. */
  async #earliestSinceLook(): Promise<number> {
    const { catalog, ledger, state } = this.#inspection;
    const now = new LedgerState(
      ((await findTable(catalog, ledger.identifier)) ?? ledger).metadata.properties,
    );
    const moved = now
      .partitions()
      .filter((each) => now.position(each)?.checkpoint !== state.position(each)?.checkpoint);
    return moved.reduce(
      (least, each) => Math.min(least, state.position(each)?.checkpoint ?? 0),
      Infinity,
    );
  }
}

function isAnyOf(checkpoints: number[]): string {
  return `checkpoint_id IN (SELECT unnest([${checkpoints.join(', ')}]::BIGINT[]))`;
}

export function addCount(counts: Counts, checkpoint: number, rows: number): void {
  counts.set(checkpoint, (counts.get(checkpoint) ?? 0) + rows);
}
