/** What a branch's snapshots say of the checkpoints that a pipeline published there. */
import { quoteString } from '../../../iceberg/parquet/sql.ts';
import {
  ancestryOf,
  headOf,
  type Snapshot,
  snapshotById,
  type TableMetadata,
} from '../../../iceberg/spec/metadata.ts';
import { isRemoval } from '../../../iceberg/table/removed-rows.ts';
import { CHECKPOINT_ID_SUMMARY } from '../../model/ledger/state.ts';

export const PIPELINE_SUMMARY = 'frazil.pipeline';
export const OFFSETS_SUMMARY = 'frazil.offsets';
const PICKED_FROM = 'source-snapshot-id';

export function checkpointOf({ summary }: Snapshot): number {
  return Number(summary[CHECKPOINT_ID_SUMMARY]);
}

/**
 * Whether a row of the ledger follows its partition's range in the last of these snapshots to have
 * one. It is null where none has.
 */
export function followsSql(snapshots: Snapshot[]): string {
  const ids = new Map<string, number>();
  for (const snapshot of snapshots) {
    const ranges = JSON.parse(snapshot.summary[OFFSETS_SUMMARY] ?? '{}') as object;
    for (const key of Object.keys(ranges)) ids.set(key, checkpointOf(snapshot));
  }
  const entries = [...ids].map(([key, id]) => `${quoteString(key)}: ${id}`).join(', ');
  return `checkpoint_id > (MAP {${entries}}::MAP(VARCHAR, BIGINT))[topic || ':' || "partition"]`;
}

export class BranchHistory {
  /** Newest first, as far back as they have not expired. */
  readonly ancestors: Snapshot[];
  /** The pipeline's snapshots whose changes the branch has. */
  readonly published: Snapshot[];
  readonly #own: Snapshot[];

  constructor(metadata: TableMetadata, branch: string, pipelineId: string) {
    // A branch that was merged and removed begins again from main.
    this.ancestors = [...ancestryOf(metadata, headOf(metadata, branch) ?? headOf(metadata))];
    const isOwn = ({ summary }: Snapshot): boolean => summary[PIPELINE_SUMMARY] === pipelineId;
    this.published = this.ancestors.map((each) => sourceOf(metadata, each)).filter(isOwn);
    this.#own = metadata.snapshots.filter(isOwn);
  }

  /** Whether it goes back to an empty table. */
  get isWhole(): boolean {
    const oldest = this.ancestors.at(-1);
    if (!oldest) return true;
    // Some engines erase the id of an expired parent, so the counts must agree.
    const count = (name: string): number => Number(oldest.summary[`${name}-data-files`] ?? 0);
    const inheritsNothing = count('total') === count('added') && count('deleted') === 0;
    return oldest['parent-snapshot-id'] === undefined && inheritsNothing;
  }

  /** A checkpoint that was decided after this time, and then published, has not expired. */
  get completeSince(): number {
    return this.isWhole ? 0 : (this.ancestors.at(-1)?.['timestamp-ms'] ?? 0);
  }

  /** The pipeline's snapshots that the branch has passed over, or that are of another branch. */
  get detached(): Snapshot[] {
    const published = new Set(this.published);
    return this.#own.filter(
      (each) => !published.has(each) && this.#covers(each['sequence-number']),
    );
  }

  /** Others' snapshots that removed rows, since the pipeline's first. Newest first. */
  get foreignChanges(): Snapshot[] {
    const own = new Set(this.published);
    const since = this.isWhole ? (this.published.at(-1)?.['sequence-number'] ?? Infinity) : 0;
    return this.ancestors.filter(
      (each) =>
        !own.has(each) &&
        !isRemoval(each) &&
        each['sequence-number'] > since &&
        ['delete', 'overwrite'].includes(each.summary.operation ?? ''),
    );
  }

  has(sequence: number): boolean {
    return this.published.some((each) => each['sequence-number'] === sequence);
  }

  /** False too if the history that would tell has expired. */
  lacks(sequence: number): boolean {
    return this.#covers(sequence) && !this.has(sequence) && !this.#mayBePicked();
  }

  #covers(sequence: number): boolean {
    return this.isWhole || (this.ancestors.at(-1)?.['sequence-number'] ?? 0) < sequence;
  }

  /** The newest change came by a cherry-pick, whose source has expired. */
  #mayBePicked(): boolean {
    const newest = this.ancestors.find(
      ({ summary }) => PICKED_FROM in summary || PIPELINE_SUMMARY in summary,
    );
    return newest !== undefined && PICKED_FROM in newest.summary && this.detached.length === 0;
  }
}

/** A cherry-pick stands for the snapshot that it copied. */
function sourceOf(metadata: TableMetadata, snapshot: Snapshot): Snapshot {
  const id = snapshot.summary[PICKED_FROM] ?? '';
  return (/^\d+$/.test(id) ? snapshotById(metadata, BigInt(id)) : undefined) ?? snapshot;
}
