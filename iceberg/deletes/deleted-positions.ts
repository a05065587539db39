import { rm } from 'node:fs/promises';
import type { Table } from '../catalog/catalog.ts';
import type { ManifestEntry } from '../manifest/manifest-reader.ts';
import { forEachChunk } from '../parquet/chunks.ts';
import { inGroups, withColumns } from '../parquet/columns-of-files.ts';
import { readVector } from '../parquet/deletion-vector.ts';
import { numberedPaths, POSITION_FIELDS } from '../parquet/live-rows.ts';
import { PositionSet } from '../parquet/position-set.ts';
import type { Workspace } from '../parquet/workspace.ts';
import { type DataFile, isVector } from '../spec/data-file.ts';
import { type DeleteIndex, groupBy, fileIdOf } from '../table/delete-index.ts';

/** A data file, with what one snapshot has deleted of it. */
export interface FileRows {
  entry: ManifestEntry;
  file: DataFile;
  /** Those that may reach it, of either kind. */
  deletes: ManifestEntry[];
  /** By position deletes. */
  deleted: PositionSet;
}

/** Reads position deletes and deletion vectors, each for as long as it is live only once. */
export class DeletedPositions {
  /** By the data file's path, then by its delete files. */
  readonly #known = new Map<string, Map<string, PositionSet>>();

  async of(
    workspace: Workspace,
    table: Table,
    data: ManifestEntry[],
    index: DeleteIndex,
  ): Promise<FileRows[]> {
    const unread: FileRows[] = [];
    const all = data.map((entry) => {
      const { file } = entry;
      const deletes = index.reaching(entry);
      const known = this.#known.get(file.path)?.get(signatureOf(deletes.map((each) => each.file)));
      const rows = { entry, file, deletes, deleted: known ?? new PositionSet(file.recordCount) };
      if (!known) unread.push(rows);
      return rows;
    });
    await readDeletes(workspace, table, unread);
    for (const { file, deletes, deleted } of all) {
      this.#known.delete(file.path);
      this.remember(
        file,
        deletes.map((each) => each.file),
        deleted,
      );
    }
    return all;
  }

  /** For deletes that may be about to land. */
  remember({ path }: DataFile, deletes: DataFile[], deleted: PositionSet): void {
    const known = this.#known.get(path) ?? new Map<string, PositionSet>();
    this.#known.set(path, known.set(signatureOf(deletes), deleted));
  }

  retain(isLive: (path: string) => boolean): void {
    for (const path of this.#known.keys()) if (!isLive(path)) this.#known.delete(path);
  }
}

function isByPosition({ content }: DataFile): boolean {
  return content === 'position-deletes';
}

function signatureOf(deletes: DataFile[]): string {
  return deletes.filter(isByPosition).map(fileIdOf).sort().join('\n');
}

async function readDeletes(workspace: Workspace, table: Table, data: FileRows[]): Promise<void> {
  const entries = [...new Set(data.flatMap(({ deletes }) => deletes))].filter(({ file }) =>
    isByPosition(file),
  );
  const byPath = new Map(data.map(({ file, deleted }) => [file.path, deleted]));
  const vectors = entries.map(({ file }) => file).filter(isVector);
  for (const [path, blobs] of groupBy(vectors, (file) => file.path)) {
    const directory = await workspace.newFolder();
    const local = await table.storage.localCopy(path, directory);
    for (const blob of blobs) {
      const deleted = byPath.get(blob.referencedDataFile ?? '');
      for await (const positions of readVector(local, blob))
        positions.forEach((position) => deleted?.add(position));
    }
    await rm(directory, { recursive: true });
  }
  for (const group of inGroups(entries.filter(({ file }) => !isVector(file)))) {
    const files = group.map(({ file }) => file);
    await withColumns(workspace, { table, files, fields: POSITION_FIELDS }, (sql) => {
      const from = `FROM (${sql}) JOIN (${numberedPaths([...byPath.keys()])}) USING (file_path)
        WHERE pos BETWEEN 0 AND ${2 ** 32 - 1}`;
      return forEachChunk(
        workspace,
        { columns: ['file::UINTEGER', 'pos::UINTEGER'], from },
        (chunk) => {
          const [numbers, positions] = [chunk.words(0), chunk.words(1)];
          numbers.forEach((number, row) => data[number]?.deleted.add(positions[row] ?? 0));
        },
      );
    });
  }
}
