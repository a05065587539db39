/**
 * The kinds of snapshot. Each is added at most once, to a table that may be stale. After an error
 * keep the files: only a reload can show that no attempt landed.
 */
import type { Catalog, Table } from '../catalog/catalog.ts';
import type { ManifestEntry } from '../manifest/manifest-reader.ts';
import { planFullMerges } from '../manifest/merge-plan.ts';
import type { DataFile } from '../spec/data-file.ts';
import { type CommitOptions, type CommitResult, commitSnapshot } from './commit.ts';

type Action<Request> = (
  catalog: Catalog,
  table: Table,
  request: Request & CommitOptions,
) => Promise<CommitResult>;

export const appendFiles: Action<{ files: DataFile[] }> = commitSnapshot;

/** The deletes reach the rows of earlier snapshots. */
export const rowDelta: Action<{ rows: DataFile[]; deletes: DataFile[] }> = (
  catalog,
  table,
  { rows, deletes, ...options },
) => commitSnapshot(catalog, table, { ...options, files: [...rows, ...deletes] });

/** Replaces every file of the branch. */
export const overwriteFiles: Action<{ files: DataFile[] }> = (catalog, table, request) =>
  commitSnapshot(catalog, table, { ...request, selectRemoved: (live) => live });

/** Replaces files with others that hold the same rows, as of a sequence number. */
export const rewriteFiles: Action<{
  files: DataFile[];
  dataSequenceNumber: number;
  /** Chooses among each attempt's live files. Throwing ends the commit. */
  selectRemoved?: (live: ManifestEntry[]) => ManifestEntry[];
}> = commitSnapshot;

/** Merges every small manifest, not only those that are due. */
export const mergeManifests: Action<{ dataSequenceNumber: number }> = (catalog, table, request) =>
  commitSnapshot(catalog, table, { ...request, files: [], planMerges: planFullMerges });
