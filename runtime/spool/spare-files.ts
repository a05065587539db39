import { renameSync, rmSync } from 'node:fs';
import { basename, join } from 'node:path';
import { DISK_PER_SPOOL } from '../../crds/pipeline-disk.ts';
import { diskRoom } from './disk.ts';

const LEAST_BYTES = 16 * 2 ** 20;
/** The kernel writes a file out after about this long, and it may then leave the page cache. */
const LIFETIME_MS = 30_000;

interface File {
  path: string;
  size: number;
}

/**
 * The large spools of the last checkpoint, for the next to overwrite. Their pages are still in the
 * page cache, and new ones cost more than the writing does, above all in a virtual machine.
 */
export class SpareFiles {
  readonly #directory: string;
  /** The largest is last. */
  #paths: string[] = [];
  #expiry: NodeJS.Timeout | undefined;

  constructor(directory: string) {
    this.#directory = directory;
  }

  /** Takes files that nothing reads any more, in place of those it has, if the disk has ample room. */
  keep(files: File[]): void {
    this.clear();
    const large = files.filter(({ size }) => size >= LEAST_BYTES).sort((a, b) => a.size - b.size);
    const bytes = large.reduce((sum, { size }) => sum + size, 0);
    if (bytes === 0 || diskRoom() < 2 * DISK_PER_SPOOL * bytes) return;
    for (const { path } of large) {
      const spare = join(this.#directory, basename(path));
      if (succeeds(() => renameSync(path, spare))) this.#paths.push(spare);
    }
    this.#expiry = setTimeout(() => this.clear(), LIFETIME_MS).unref();
  }

  /** Moves one to this path, if there is any. */
  takeAs(path: string): void {
    const spare = this.#paths.pop();
    if (spare) succeeds(() => renameSync(spare, path));
  }

  clear(): void {
    clearTimeout(this.#expiry);
    for (const path of this.#paths.splice(0)) succeeds(() => rmSync(path));
  }
}

/** A micro-batch's spools are gone by the end of its checkpoint, and no spare is worth a failure. */
function succeeds(change: () => void): boolean {
  try {
    change();
    return true;
  } catch {
    return false;
  }
}
