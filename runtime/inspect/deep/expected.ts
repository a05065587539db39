import { quoteString } from '../../../iceberg/parquet/sql.ts';
import { LedgerState } from '../../ledger/state.ts';
import { findTable } from '../../../iceberg/catalog/ensure.ts';
import { ledgerCatalogName } from '../../../crds/pipeline-tables.ts';
import type { Finding } from '../accounts.ts';
import { type Inspection, LEDGER_ROWS, rowsOf } from '../inspection.ts';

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

  isPublished(checkpoint: number): boolean {
    return !this.#unpublished.has(checkpoint);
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
    const faults: Finding[] = [];
    for (const [id, rows] of wanted) {
      if (this.isFolded(id)) continue;
      const held = found.get(id) ?? 0;
      const isExcused = !this.isPublished(id) || (held === 0 && !isDue(id));
      if (held === rows || (held < rows && isExcused)) continue;
      const message = `checkpoint ${id} wrote ${rows} rows, but it has ${held}`;
      faults.push({ kind: held < rows ? 'missing' : 'duplicate', place, message });
    }
    // A ledger that begins with a replay took the place of one that was lost.
    const first = [...wanted.keys()].reduce((a, b) => Math.min(a, b), Infinity);
    const begun = this.#inspection.state.isReplay(first) ? first : 0;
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
    const { catalogs, resources, pipeline, ledger, state } = this.#inspection;
    const catalog = await catalogs.open(
      pipeline.metadata.namespace,
      ledgerCatalogName(resources, pipeline),
    );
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

export function addCount(counts: Counts, checkpoint: number, rows: number): void {
  counts.set(checkpoint, (counts.get(checkpoint) ?? 0) + rows);
}
