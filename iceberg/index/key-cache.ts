import { randomUUID } from 'node:crypto';
import { mkdirSync, statfsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { Run } from './run.ts';

/** A run that was used more lately does not make way for another, or tables would evict each other in turn. */
const IDLE_MS = 10 * 60_000;
const CHECK_MS = 1000;
/** A kubelet evicts pods once a tenth of its disk is left. */
const FREE_SHARE = 0.15;
/** A cache no larger is not what fills a disk. */
const SMALL_BYTES = 2 ** 30;

export interface CacheLimits {
  directory: string;
  maxBytes: number;
  /** What it leaves free on the disk, for others. */
  reservedBytes: number;
}

interface Held {
  usedAt: number;
  onEvict: () => void;
}

/** The disk that all of a process's key indexes share. Any run may go at any time. */
export class KeyCache {
  readonly #limits: CacheLimits;
  readonly #runs = new Map<Run, Held>();
  #timer: NodeJS.Timeout | undefined;

  constructor(limits: CacheLimits) {
    this.#limits = limits;
  }

  get bytes(): number {
    return [...this.#runs.keys()].reduce((sum, { bytes }) => sum + bytes, 0);
  }

  /** Evicts idle runs if that is needed, and tells whether so many more bytes now fit. */
  makeRoom(bytes: number): boolean {
    return this.#evictFor(bytes, performance.now() - IDLE_MS);
  }

  newRun(width: number, onEvict: () => void): Run {
    const { directory } = this.#limits;
    mkdirSync(directory, { recursive: true });
    const run = new Run(join(directory, randomUUID()), width);
    this.#runs.set(run, { usedAt: performance.now(), onEvict });
    // Others fill the disk too.
    this.#timer ??= setInterval(() => this.#evictFor(0, Infinity), CHECK_MS).unref();
    return run;
  }

  touch(run: Run): void {
    const held = this.#runs.get(run);
    if (held) held.usedAt = performance.now();
  }

  evict(run: Run): void {
    const held = this.#runs.get(run);
    this.#runs.delete(run);
    run.delete();
    held?.onEvict();
  }

  /** Tells whether that freed anything. */
  clear(): boolean {
    const runs = [...this.#runs.keys()];
    for (const run of runs) this.evict(run);
    clearInterval(this.#timer);
    this.#timer = undefined;
    return runs.length > 0;
  }

  #evictFor(bytes: number, usedBefore: number): boolean {
    let lacking = bytes - this.#room();
    if (lacking <= 0) return true;
    const idle = [...this.#runs].filter(([, { usedAt }]) => usedAt < usedBefore);
    for (const [run] of idle.sort(([, a], [, b]) => a.usedAt - b.usedAt)) {
      if (lacking <= 0) break;
      lacking -= run.bytes;
      this.evict(run);
    }
    return lacking <= 0;
  }

  /** Negative if it is too large already. */
  #room(): number {
    const { directory, maxBytes, reservedBytes } = this.#limits;
    const held = this.bytes;
    const { free, total } = diskOf(dirname(directory));
    const beforeEviction = Math.max(SMALL_BYTES - held, free - FREE_SHARE * total);
    return Math.min(maxBytes - held, free - reservedBytes, beforeEviction);
  }
}

function diskOf(directory: string): { free: number; total: number } {
  try {
    const { bavail, blocks, bsize } = statfsSync(directory);
    return { free: bavail * bsize, total: blocks * bsize };
  } catch {
    return { free: 0, total: 0 };
  }
}
