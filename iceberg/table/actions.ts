/**
 * The kinds of snapshot. Each is added at most once, to a table that may be stale. After an error
 * keep the files: only a reload can show that no attempt landed.
 */
import type { Catalog, Table } from '../catalog/catalog.ts';
import type { DataFile } from '../spec/data-file.ts';
import { type CommitOptions, type CommitResult, commitSnapshot } from './commit.ts';
import type { FileChanges } from './snapshot-writer.ts';

type Action<Request> = (
  catalog: Catalog,
  table: Table,
  request: Request & CommitOptions,
) => Promise<CommitResult>;

export const appendFiles: Action<{ files: DataFile[] }> = commitSnapshot;

/** Adds rows, and deletes rows of earlier snapshots: by equality among `files`, or by position through `resolve`. */
export const rowDelta: Action<Pick<FileChanges, 'files' | 'resolve'>> = commitSnapshot;

/** Replaces every file of the branch. */
export const overwriteFiles: Action<{ files: DataFile[] }> = (catalog, table, request) =>
  commitSnapshot(catalog, table, {
    ...request,
    resolve: async (head) => ({ removed: await head.entries() }),
  });

/** Replaces the files that `resolve` removes with others that hold their rows as of a sequence number. */
export const rewriteFiles: Action<
  Pick<FileChanges, 'files' | 'resolve'> & { dataSequenceNumber: number }
> = commitSnapshot;

/** Writes the manifests that `planMerges` chooses again, with only their live entries. */
export const mergeManifests: Action<
  Required<Pick<FileChanges, 'dataSequenceNumber' | 'planMerges'>>
> = (catalog, table, request) => commitSnapshot(catalog, table, { ...request, files: [] });
