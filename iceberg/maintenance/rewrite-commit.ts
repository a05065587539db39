/**
 * Fits a rewrite to a head that has moved since its files were read. The new files keep the old sequence
 * number, so later equality deletes still reach them; later position deletes are carried over.
 */
import { isDeepStrictEqual } from 'node:util';
import type { Table } from '../catalog/catalog.ts';
import { DeletedPositions, type FileRows } from '../deletes/deleted-positions.ts';
import { type Deletion, PositionWriter } from '../deletes/position-writer.ts';
import type { ManifestEntry } from '../manifest/manifest-reader.ts';
import { PositionSet } from '../parquet/position-set.ts';
import type { Workspace } from '../parquet/workspace.ts';
import type { DataFile } from '../spec/data-file.ts';
import type { TableMetadata } from '../spec/metadata.ts';
import { DeleteIndex, EVERYWHERE, fileIdOf, scopeOf } from '../table/delete-index.ts';
import type { Head } from '../table/head.ts';
import type { Resolution } from '../table/snapshot-writer.ts';
import { type Bin, spentDeletes } from './compaction-plan.ts';
import { PositionMap, type Rewritten } from './position-map.ts';

/** Another writer has done something to a bin's files that the rewritten rows would undo. */
export class Overtaken extends Error {
  override readonly name = 'Overtaken';
}

export interface RewrittenBin extends Bin {
  outputs: DataFile[];
  /** Live rows that were left out on purpose. */
  removedRows: number;
  /** Undefined if the rows were changed, and so cannot be found again. */
  rewritten: Rewritten | undefined;
}

export class RewriteCommit {
  readonly #workspace: Workspace;
  /** As it was read, at this sequence number. */
  readonly #base: Table;
  readonly #sequenceNumber: number;
  readonly #bins: RewrittenBin[];
  readonly #applied = new DeletedPositions();
  readonly #current = new DeletedPositions();
  readonly #writer = new PositionWriter(new DeletedPositions());
  readonly #maps = new Map<Bin, PositionMap>();

  constructor(workspace: Workspace, base: Table, sequenceNumber: number, bins: RewrittenBin[]) {
    this.#workspace = workspace;
    this.#base = base;
    this.#sequenceNumber = sequenceNumber;
    this.#bins = bins;
  }

  /** @returns also how many live rows the commit removes @throws Overtaken */
  async resolve(head: Head): Promise<Resolution & { rows: number }> {
    const { table } = head;
    const live = await head.entries();
    const byId = new Map(live.map((entry) => [fileIdOf(entry.file), entry]));
    const index = new DeleteIndex(table.metadata, live);
    const inputs = new Set<ManifestEntry>();
    const carried: Deletion[] = [];
    let rows = 0;
    for (const bin of this.#bins) {
      const data = bin.data.flatMap(({ file }) => byId.get(fileIdOf(file)) ?? []);
      const keys = bin.deletes.filter(({ file }) => file.content === 'equality-deletes');
      if (data.length < bin.data.length || !keys.every(({ file }) => byId.has(fileIdOf(file))))
        throw new Overtaken('another writer removed files that were being rewritten');
      for (const entry of data) inputs.add(entry);
      const reaching = data.map((entry) => index.reaching(entry));
      this.#checkEqualityDeletes(table.metadata, bin, reaching);
      const fresh = hasSamePositionDeletes(bin, reaching.flat())
        ? []
        : await this.#deletedSince(
            bin,
            await this.#current.of(this.#workspace, table, data, index),
          );
      const deletions = await this.#carry(bin, fresh);
      carried.push(...deletions);
      // Another writer got to these first.
      rows += bin.removedRows - (sizeOf(fresh) - sizeOf(deletions.map((each) => each.fresh)));
    }
    const rest = live.filter((entry) => !inputs.has(entry) && !this.#isLaterEqualityDelete(entry));
    const { deletes } = await this.#writer.write(table, carried);
    return {
      removed: [...inputs, ...spentDeletes(table.metadata, rest)],
      deletes,
      rows: Math.max(0, rows),
    };
  }

  #isLaterEqualityDelete({ file, sequenceNumber }: ManifestEntry): boolean {
    return file.content === 'equality-deletes' && sequenceNumber > this.#sequenceNumber;
  }

  /** A branch that is moved to another snapshot can gain deletes that are not later. */
  #checkEqualityDeletes(metadata: TableMetadata, bin: Bin, reaching: ManifestEntry[][]): void {
    const applied = new Set(bin.deletes.map(({ file }) => fileIdOf(file)));
    bin.data.forEach(({ file: input }, at) => {
      const keepsSpec = input.specId === this.#base.metadata['default-spec-id'];
      const isKept = (entry: ManifestEntry): boolean =>
        entry.file.content !== 'equality-deletes' ||
        applied.has(fileIdOf(entry.file)) ||
        (this.#isLaterEqualityDelete(entry) &&
          (keepsSpec || scopeOf(metadata, entry.file) === EVERYWHERE));
      if (!reaching[at]?.every(isKept))
        throw new Overtaken('another writer deleted rows of files that were being rewritten');
    });
  }

  /** For each of the bin's data files. */
  async #deletedSince(bin: Bin, current: FileRows[]): Promise<PositionSet[]> {
    const index = new DeleteIndex(this.#base.metadata, bin.deletes);
    const applied = await this.#applied.of(this.#workspace, this.#base, bin.data, index);
    return applied.map(({ deleted: before }, at) => {
      const now = current[at]?.deleted;
      if (now?.contains(before)) return now.without(before);
      throw new Overtaken('another writer restored rows of files that were being rewritten');
    });
  }

  async #carry(bin: RewrittenBin, fresh: PositionSet[]): Promise<Deletion[]> {
    const { outputs, rewritten } = bin;
    if (sizeOf(fresh) === 0 || outputs.length === 0) return [];
    if (!rewritten) throw new Overtaken('another writer deleted rows that were being revised');
    const map = this.#maps.get(bin) ?? (await PositionMap.of(this.#workspace, rewritten));
    this.#maps.set(bin, map);
    return map.translate(fresh).flatMap((positions, at) => {
      const file = outputs[at];
      const deleted = new PositionSet(positions.rows);
      return file && positions.size > 0 ? { file, deletes: [], deleted, fresh: positions } : [];
    });
  }
}

function hasSamePositionDeletes({ deletes: before }: Bin, now: ManifestEntry[]): boolean {
  const namesOf = (deletes: ManifestEntry[]): Set<string> =>
    new Set(
      deletes.flatMap(({ file }) => (file.content === 'position-deletes' ? fileIdOf(file) : [])),
    );
  return isDeepStrictEqual(namesOf(before), namesOf(now));
}

function sizeOf(sets: PositionSet[]): number {
  return sets.reduce((sum, { size }) => sum + size, 0);
}
