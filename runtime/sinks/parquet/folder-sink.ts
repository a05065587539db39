import pLimit from 'p-limit';
import { hasCode } from '../../../iceberg/errors.ts';
import { withWorkspace } from '../../../iceberg/parquet/workspace.ts';
import type { Folders } from '../../config/folders.ts';
import { groupBy } from '../../model/group-by.ts';
import type { StagedFile } from '../../model/ledger/checkpoint-file.ts';
import {
  type Damage,
  fileGone,
  stagedFilesGone,
  throwIfDamaged,
  unpublishable,
} from '../../model/ledger/losses.ts';
import type { Stamp } from '../../model/ledger/stamp.ts';
import type { SinkSchema } from '../../model/rows.ts';
import {
  type AdoptedPartition,
  checkCount,
  type CheckpointBatch,
  type Decided,
  type PreparedCommit,
  rowsCounted,
  type Sink,
  type SinkOptions,
} from '../sink.ts';
import { rootOfStaged, SinkFolder } from './folder.ts';

const CONCURRENT_COPIES = 8;

/** Writes for all of a pipeline's sinks that are folders of files. */
export class FolderSink implements Sink {
  readonly indexes: number[];
  readonly #folders: Folders;
  readonly #own: Map<number, SinkFolder>;

  constructor({ pipeline, folders }: SinkOptions, indexes: number[]) {
    this.indexes = indexes;
    this.#folders = folders;
    this.#own = new Map(indexes.map((index) => [index, new SinkFolder(pipeline, index, folders)]));
  }

  connect(): Promise<void> {
    return Promise.resolve();
  }

  async adopt(_: AdoptedPartition[], stamp: Stamp): Promise<void> {
    for (const folder of this.#own.values()) await folder.check(stamp);
  }

  schemaOf(): Promise<SinkSchema> {
    return Promise.resolve({ columns: undefined });
  }

  async prepare(batch: CheckpointBatch): Promise<PreparedCommit> {
    const filled = [...this.#own].filter(([index]) => rowsCounted(batch, [index]) > 0);
    const files: StagedFile[] = [];
    const abort = async (): Promise<void> => {
      await Promise.allSettled(
        files.map(({ staged }) => this.#folders.storageOf(staged).delete(staged)),
      );
    };
    try {
      for (const [index, folder] of filled) {
        const first = files.length;
        await folder.mark(batch.stamp, batch.id);
        for (const rows of batch.rows.filter(({ sink }) => sink === index))
          files.push(
            ...(await withWorkspace(batch, (workspace) => folder.stage(workspace, rows, batch.id))),
          );
        checkCount(
          folder.root,
          rowsCounted(batch, [index]),
          files.slice(first).map(({ rows }) => rows),
        );
      }
    } catch (error) {
      await abort();
      throw error;
    }
    const lastFiles = new Map(files.map((file) => [rootOfStaged(file), file.path]));
    const folders = [...lastFiles].map(([root, lastFile]) => ({ root, lastFile }));
    const notes = { folders: filled.map(([, { name, root }]) => ({ sink: name, root })) };
    return {
      committable: { files },
      decision: files.length > 0 ? { hasFiles: true, folders } : {},
      confirm: async ({ isStale }) =>
        isStale && (await this.findMissing(files)).length > 0 ? undefined : notes,
      abort,
    };
  }

  /** A folder gets all of its files or none, so that reading the offsets again repeats no row there. */
  async commit(decided: Decided): Promise<void> {
    if (!decided.decision.hasFiles) return;
    const publication = await decided.read();
    if (!publication) {
      throwIfDamaged(await this.#checkWithoutFile(decided));
      return;
    }
    const missing = groupBy(await this.findMissing(publication.files), rootOfStaged);
    const damage = missing.map((files) =>
      unpublishable(
        publication.id,
        rootOfStaged(files[0]),
        stagedFilesGone(files.map(({ staged }) => staged)) ?? '',
      ),
    );
    const whole = publication.files.filter((file) =>
      damage.every(({ place }) => place !== rootOfStaged(file)),
    );
    if (decided.purpose !== 'check')
      await pLimit(CONCURRENT_COPIES).map(whole, (file) => this.#publish(file));
    throwIfDamaged(damage);
  }

  async findUncommitted(decided: Decided): Promise<string[]> {
    if (!decided.decision.hasFiles) return [];
    const isPending = (await decided.read()) ?? (await this.#checkWithoutFile(decided)).length > 0;
    return isPending ? ['has files that may still be staged'] : [];
  }

  /** Those that are neither staged nor published. A file is copied before it is deleted. */
  async findMissing(files: StagedFile[]): Promise<StagedFile[]> {
    const exist = await pLimit(CONCURRENT_COPIES).map(files, async ({ staged, path }) => {
      const storage = this.#folders.storageOf(path);
      return (await storage.exists(staged)) || storage.exists(path);
    });
    return files.filter((_, index) => !exist[index]);
  }

  /** Any number of processes may do this at once: a file's name and bytes are the same each time. */
  async #publish({ staged, path }: StagedFile): Promise<void> {
    const storage = this.#folders.storageOf(path);
    await storage.copy(staged, path).catch(async (error: unknown) => {
      // Stores answer in different ways for a source that is gone, as it is once it has been copied.
      const isGone = hasCode(error, 'NotFound', 'Rejected') && !(await storage.exists(staged));
      if (!isGone || !(await storage.exists(path))) throw error;
    });
    await storage.delete(staged);
  }

  /** The first release leaves no receipt, so then only the folders can tell. */
  async #checkWithoutFile(decided: Decided): Promise<Damage[]> {
    const {
      position: { checkpoint },
      decision,
    } = decided;
    if (await decided.hasReceipt()) return [];
    const roots = new Set<string>();
    for (const folder of this.#own.values()) {
      if (await folder.hasStaged(checkpoint)) roots.add(folder.root);
    }
    for (const { root, lastFile } of decision.folders ?? []) {
      if (!(await this.#folders.storageOf(root).exists(lastFile))) roots.add(root);
    }
    return [...roots].map((root) => unpublishable(checkpoint, root, fileGone(decision)));
  }
}
