/** Makes one snapshot of a checkpoint's files for a table. */
import type { Logger } from 'pino';
import { type Catalog, formatIdentifier, type Table } from '../../../iceberg/catalog/catalog.ts';
import type { KeyDeletes } from '../../../iceberg/deletes/key-deletes.ts';
import { hasCode } from '../../../iceberg/errors.ts';
import { overwriteFiles, rowDelta } from '../../../iceberg/table/actions.ts';
import type { CommitOptions, CommitResult } from '../../../iceberg/table/commit.ts';
import { removalNotes } from '../../../iceberg/table/removed-rows.ts';
import type { TablePart } from '../../model/ledger/checkpoint-file.ts';
import type { RowIndexes } from './row-indexes.ts';

export interface Publishing {
  indexes: RowIndexes;
  log: Logger;
}

export async function commitPart(
  catalog: Catalog,
  table: Table,
  { name, files, truncates, byPosition }: TablePart,
  { commit, indexes, log }: Publishing & { commit: CommitOptions },
): Promise<CommitResult> {
  const asStaged = (): Promise<CommitResult> =>
    (truncates ? overwriteFiles : rowDelta)(catalog, table, { ...commit, files });
  const rows = { ...commit, files: files.filter(({ content }) => content === 'data') };
  const keys = files.filter(({ content }) => content !== 'data');
  if (!byPosition || keys.length === 0) return asStaged();

  const { versionId, isRemoval } = byPosition;
  const withPositions = (deletes: KeyDeletes): Promise<CommitResult> =>
    rowDelta(catalog, table, {
      ...rows,
      async resolve(head) {
        const resolution = await deletes.resolve(head);
        const removal = { branch: name.branch, cause: 'replay', rows: resolution.rows } as const;
        return { ...resolution, ...(isRemoval && removalNotes(head.table.metadata, removal)) };
      },
    });
  try {
    const result = await (truncates
      ? overwriteFiles(catalog, table, rows)
      : indexes.withDeletes(name, { files, versionId, signal: commit.signal }, withPositions));
    // If another process published them, it may have done so as they are.
    if (result.committed)
      await Promise.allSettled(keys.map(({ path }) => table.storage.delete(path)));
    return result;
  } catch (error) {
    if (!hasCode(error, 'Unsupported')) throw error;
    const facts = { table: formatIdentifier(name.identifier), error: error.message };
    log.warn(facts, 'cannot find the positions of rows; writing equality deletes');
    return asStaged();
  }
}
