import pLimit from 'p-limit';
import { ledgerCatalogName } from '../../crds/pipeline-tables.ts';
import { rootOf } from '../../iceberg/catalog/connect.ts';
import { hasCode } from '../../iceberg/errors.ts';
import { type OpenStorage, openStorage } from '../../iceberg/storage/open.ts';
import { isS3 } from '../../iceberg/storage/s3-settings.ts';
import type { FolderStorage } from '../../iceberg/storage/storage.ts';
import type { Catalogs } from './catalogs.ts';
import type { SourceOptions } from '../sources/open.ts';

const CONCURRENT_COPIES = 8;

/** A file that waits, under a name that no reader looks for, to be published at `path`. */
export interface StagedFile {
  staged: string;
  path: string;
  rows: number;
}

/** Engines pass over folders that start with an underscore. */
export const OWN_FOLDER = '/_frazil/';

export function rootOfStaged({ staged }: StagedFile): string {
  return staged.slice(0, staged.lastIndexOf(OWN_FOLDER));
}

type Options = Pick<SourceOptions, 'resources' | 'pipeline' | 'warehouse'>;

/** Where a pipeline keeps files that belong to no table. */
export class Folders {
  readonly #catalogs: Catalogs;
  readonly #options: Options;
  readonly #open = new Map<boolean, OpenStorage>();

  constructor(catalogs: Catalogs, options: Options) {
    this.#catalogs = catalogs;
    this.#options = options;
  }

  /** Whether a local folder stands in for every sink. */
  get areLocal(): boolean {
    return this.#options.warehouse !== undefined;
  }

  rootOf(path: string, localName: string): string {
    const { warehouse } = this.#options;
    return warehouse === undefined ? rootOf(path) : `${rootOf(warehouse)}/_sinks/${localName}`;
  }

  storageOf(location: string): FolderStorage {
    const { resources, pipeline } = this.#options;
    const opened =
      this.#open.get(isS3(location)) ??
      openStorage(
        location,
        this.#catalogs.storageSettings(
          pipeline.metadata.namespace,
          ledgerCatalogName(resources, pipeline),
        ),
      );
    this.#open.set(isS3(location), opened);
    return opened.storage;
  }

  /** Those that are neither staged nor published. A file is copied before it is deleted. */
  async findMissing(files: StagedFile[]): Promise<StagedFile[]> {
    const exist = await pLimit(CONCURRENT_COPIES).map(files, async ({ staged, path }) => {
      const storage = this.storageOf(path);
      return (await storage.exists(staged)) || storage.exists(path);
    });
    return files.filter((_, index) => !exist[index]);
  }

  /** Any number of processes may do this at once: a file's name and bytes are the same each time. */
  async publish(files: StagedFile[]): Promise<void> {
    await pLimit(CONCURRENT_COPIES).map(files, async ({ staged, path }) => {
      const storage = this.storageOf(path);
      await storage.copy(staged, path).catch(async (error: unknown) => {
        // Stores answer in different ways for a source that is gone, as it is once it has been copied.
        const isGone = hasCode(error, 'NotFound', 'Rejected') && !(await storage.exists(staged));
        if (!isGone || !(await storage.exists(path))) throw error;
      });
      await storage.delete(staged);
    });
  }

  async discard(files: StagedFile[]): Promise<void> {
    await Promise.allSettled(files.map(({ staged }) => this.storageOf(staged).delete(staged)));
  }

  close(): void {
    for (const { close } of this.#open.values()) close();
  }
}
