import { randomUUID } from 'node:crypto';
import pLimit from 'p-limit';
import type { Table } from '../catalog/catalog.ts';
import type { ManifestEntry } from '../manifest/manifest-reader.ts';
import { encodePositionDeletes } from '../parquet/position-delete-file.ts';
import type { PositionSet } from '../parquet/position-set.ts';
import { dataLocationOf } from '../parquet/properties.ts';
import { encodePuffin } from '../parquet/puffin.ts';
import type { DataFile } from '../spec/data-file.ts';
import { hasLineage } from '../spec/metadata.ts';
import { fileIdOf, POSITION_PATH, soleDataFile } from '../table/delete-index.ts';
import { findRemoved, newStamp, stampedPrefix } from '../table/orphan-fence.ts';
import type { DeletedPositions, FileRows } from './deleted-positions.ts';

const CONCURRENT_UPLOADS = 8;
/** After so many a v2 commit stops merging what others delete meanwhile, so that its retries stay short. */
const MERGING_ATTEMPTS = 3;

/** More rows to delete of a data file. */
export interface Deletion extends Pick<FileRows, 'file' | 'deletes' | 'deleted'> {
  /** None of them is deleted yet. */
  fresh: PositionSet;
}

interface Written {
  file: DataFile;
  positions: PositionSet;
  /** Those of them that were deleted already. */
  base: PositionSet;
  /** The ids of the delete files whose positions it has too. */
  merged: Set<string>;
}

/**
 * Writes one commit's deletes: for each data file a position delete file in format v2, or a deletion
 * vector in v3, which takes the place of the one before.
 */
export class PositionWriter {
  readonly #positions: DeletedPositions;
  /** By the data file's path. */
  readonly #written = new Map<string, Written>();
  #attempts = 0;

  constructor(positions: DeletedPositions) {
    this.#positions = positions;
  }

  /** Once for each attempt. */
  async write(
    table: Table,
    deletions: Deletion[],
  ): Promise<{ deletes: DataFile[]; removed: ManifestEntry[] }> {
    const earlier = [...this.#written.values()].map(({ file }) => file.path);
    const isVectors = hasLineage(table.metadata);
    if (isVectors || (await findRemoved(table, earlier)) !== undefined) this.#written.clear();
    this.#attempts++;
    const due = deletions.filter((each) => !this.#canReuse(each));
    if (isVectors) await this.#writeVectors(table, due);
    else await pLimit(CONCURRENT_UPLOADS).map(due, (each) => this.#writeFile(table, each));

    const result = { deletes: [] as DataFile[], removed: [] as ManifestEntry[] };
    for (const { file, deletes, deleted } of deletions) {
      const written = this.#written.get(file.path);
      if (!written) throw new RangeError(`no deletes were written for ${file.path}`);
      const isMerged = (entry: ManifestEntry): boolean => written.merged.has(fileIdOf(entry.file));
      const staying = deletes.filter((entry) => !isMerged(entry)).map((entry) => entry.file);
      result.deletes.push(written.file);
      result.removed.push(...deletes.filter(isMerged));
      this.#positions.remember(
        file,
        [...staying, written.file],
        written.base === deleted ? written.positions : deleted.union(written.positions),
      );
    }
    return result;
  }

  #canReuse(deletion: Deletion): boolean {
    const { file, deleted, fresh } = deletion;
    const written = this.#written.get(file.path);
    if (!written?.positions.contains(fresh) || !deleted.union(fresh).contains(written.positions))
      return false;
    return (
      this.#attempts > MERGING_ATTEMPTS ||
      ownDeletes(deletion).every((each) => written.merged.has(each))
    );
  }

  async #writeFile(table: Table, deletion: Deletion): Promise<void> {
    const positions = deletion.deleted.union(deletion.fresh);
    const bytes = encodePositionDeletes(deletion.file.path, positions);
    const path = newLocation(table, 'parquet');
    await table.storage.write(path, bytes);
    // Readers that do not know `referenced_data_file` go by these.
    const bounds = new Map([[POSITION_PATH.id, Buffer.from(deletion.file.path)]]);
    const file = { path, format: 'PARQUET', sizeInBytes: bytes.length };
    this.#note(deletion, positions, { ...file, lowerBounds: bounds, upperBounds: bounds });
  }

  async #writeVectors(table: Table, deletions: Deletion[]): Promise<void> {
    if (deletions.length === 0) return;
    const vectors = deletions.map((deletion) => {
      return {
        deletion,
        dataPath: deletion.file.path,
        positions: deletion.deleted.union(deletion.fresh),
      };
    });
    const { bytes, blobs } = encodePuffin(vectors);
    const path = newLocation(table, 'puffin');
    await table.storage.write(path, bytes);
    vectors.forEach(({ deletion, positions }, index) => {
      const { offset: contentOffset, length: contentSize } = blobs[index] ?? {};
      this.#note(deletion, positions, {
        path,
        format: 'PUFFIN',
        sizeInBytes: bytes.length,
        contentOffset,
        contentSize,
      });
    });
  }

  #note(
    deletion: Deletion,
    positions: PositionSet,
    stored: Pick<DataFile, 'path' | 'format' | 'sizeInBytes'> & Partial<DataFile>,
  ): void {
    const { path, specId, partition } = deletion.file;
    const none = new Map<number, never>();
    const file: DataFile = {
      ...{ content: 'position-deletes', specId, partition, referencedDataFile: path },
      ...{ columnSizes: none, valueCounts: none, nullValueCounts: none, nanValueCounts: none },
      ...{ lowerBounds: none, upperBounds: none, recordCount: positions.size },
      ...stored,
    };
    this.#written.set(path, {
      file,
      positions,
      base: deletion.deleted,
      merged: new Set(ownDeletes(deletion)),
    });
  }
}

/** The ids of the position deletes that are for this data file alone. */
function ownDeletes({ file, deletes }: Deletion): string[] {
  return deletes.flatMap((each) =>
    soleDataFile(each.file) === file.path ? fileIdOf(each.file) : [],
  );
}

function newLocation({ metadata }: Table, extension: string): string {
  return `${dataLocationOf(metadata)}/${stampedPrefix(newStamp(metadata))}${randomUUID()}-deletes.${extension}`;
}
